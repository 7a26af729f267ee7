"""Answers each line of JSON, a policy with a capacity and requests, with the hits of libCacheSim.

It is a process of its own because osmium can read no file in a process that has imported libcachesim.
"""

import json
import sys

import libcachesim

for line in sys.stdin:
    policy, capacity, requests = json.loads(line)
    cache, request, hits = getattr(libcachesim, policy)(capacity, hashpower=12), libcachesim.Request(), []
    for file, size in requests:
        request.obj_id, request.obj_size = file + 1, size
        hits.append(cache.get(request))
    print(json.dumps(hits), flush=True)
