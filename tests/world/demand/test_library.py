import pytest
from pydantic import ValidationError
from scipy import stats

from d2demu.world.demand.library import MAX_FILES, Library
from d2demu.world.errors import InputError


def test_the_default_library_is_a_thousand_files_of_a_megabyte():
    catalogue = Library().catalogue(1)
    assert (catalogue.files, catalogue.size_of(999), catalogue.labels) == (1000, 10**6, None)
    for file in (-1, 1000):
        with pytest.raises(IndexError, match="0 to 999"):
            catalogue.size_of(file)


@pytest.mark.parametrize(
    ("size", "law"),
    [
        ({"model": "uniform", "low": "1MB", "high": "3MB"}, stats.uniform(1e6, 2e6)),
        ({"model": "lognormal", "median": "2MB", "sigma": 0.5}, stats.lognorm(0.5, scale=2e6)),
        ({"model": "pareto", "low": "1MB"}, stats.pareto(1.5, scale=1e6)),
        ({"model": "pareto", "low": "1MB", "high": "5MB", "shape": 0.9}, stats.truncpareto(0.9, 5, scale=1e6)),
    ],
)
def test_sizes_follow_their_law_and_survive_saving(size, law):
    library = Library(files=20_000, file_size=size)
    sizes = library.catalogue(1).sizes
    assert stats.kstest(sizes, law.cdf).pvalue > 1e-3
    assert (Library.model_validate(library.model_dump(mode="json")).catalogue(1).sizes == sizes).all()
    assert (library.catalogue(2).sizes != sizes).any()


def test_a_list_of_sizes_is_repeated_over_the_files():
    assert Library(files=5, file_size=["1kB", 7]).catalogue(1).sizes.tolist() == [1000, 7, 1000, 7, 1000]
    with pytest.raises(InputError, match="2 sizes for 1 files"):
        Library(files=1, file_size=[1, 2]).catalogue(1)


@pytest.mark.parametrize(
    ("table", "place", "words"),
    [
        ({"files": MAX_FILES + 1}, ("files",), "limit"),
        ({"file_size": "1Mb"}, ("file_size",), "not a unit"),
        ({"file_size": [1, "2s"]}, ("file_size", 1), "not a unit"),
        ({"file_size": {"model": "uniform", "low": 2, "high": 1}}, ("file_size", "high"), "Swap"),
        ({"requests": {"file": __file__, "span": 1, "map_times": "own"}}, ("requests", "span"), "Remove one"),
    ],
)
def test_a_bad_library_is_refused_at_its_key(table, place, words):
    with pytest.raises(ValidationError, match=words) as caught:
        Library.model_validate(table)
    assert caught.value.errors()[0]["loc"] == place
