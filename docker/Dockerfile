# From the top of the checkout:  docker build -f docker/Dockerfile -t d2demu .
# The full image has a C compiler for the core.
FROM python:3.11 AS build
COPY . /source
RUN python -m venv /opt/d2demu \
    && /opt/d2demu/bin/pip install --no-cache-dir /source \
    && /opt/d2demu/bin/pip uninstall --yes pip setuptools

FROM python:3.11-slim
COPY --from=build /opt/d2demu /opt/d2demu
ENV PATH=/opt/d2demu/bin:$PATH PYTHONUNBUFFERED=1
# A new named volume takes its owner from the folder that it covers.
RUN useradd --uid 1000 --create-home d2demu \
    && mkdir -p /work/keys/broker /work/keys/worker /work/results /work/scenarios \
    && chown -R 1000 /work
USER 1000
WORKDIR /work
ENTRYPOINT ["d2demu"]
CMD ["--help"]
