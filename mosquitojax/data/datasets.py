"""Public data sets, downloaded once and checked against their hashes."""

import dataclasses
import hashlib
import os
from pathlib import Path, PurePosixPath
from typing import Any

from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.data.reader import read_series

__all__ = ["load", "names"]

_HOST = "https://raw.githubusercontent.com/"
_CDC = "cdcepi/dengue-forecasting-project-2015/6ab36c9d516608cecee3d40ce0290667f9e955b3"
_VENTURA = "paulocv/preliminar-mosquito-forecast/79e8d53ff04c913037479aa7ab83bac32ebae233"


@dataclasses.dataclass(frozen=True)
class _Source:
    file: str
    address: str
    sha256: str
    value: str | tuple[str, ...]
    credit: str


_SOURCES = {
    "san-juan": _Source(
        "dengue/san_juan_testing_data.csv",
        f"{_CDC}/Dengue_data/san_juan_testing_data.csv",
        "df20edb176a65ace3e6a75844a4d0a87e300d605e277e307d9afecf45a5f2a09",
        "total_cases",
        "Weekly dengue cases in San Juan: Puerto Rico Department of Health and CDC, through the "
        "2015 Dengue Forecasting Project. CC BY 4.0.",
    ),
    "iquitos": _Source(
        "dengue/iquitos_testing_data.csv",
        f"{_CDC}/Dengue_data/iquitos_testing_data.csv",
        "acfeef8432720647e28875db2e05b320c3eedc920253b6145547057f100451c2",
        "total_cases",
        "Weekly dengue cases in Iquitos: NAMRU-6 and UC Davis, through the 2015 Dengue "
        "Forecasting Project. CC BY 4.0.",
    ),
    "san-juan-weather": _Source(
        "weather/SanJuanRQW00011641.csv",
        f"{_CDC}/Environmental_data/SanJuanRQW00011641.csv",
        "58fd5faed9ed46f97c91317e816e732a80a4e557bbb5987e994e63e56874dafc",
        ("TMAX", "TMIN", "TAVG", "TDTR", "PRCP"),
        "Daily weather in San Juan: NOAA GHCN-Daily, station RQW00011641.",
    ),
    "key-west": _Source(
        "traps/keywest_week_counts.csv",
        f"{_VENTURA}/mosquito_data/Key_West_week.csv",
        "3761bc3d152952109c510ad27d77242ac08f9f27868ee11ec733fdb75508b6a7",
        "Ae_aegypti",
        "Weekly Aedes aegypti trap counts in Key West: Pruszynski (2022), Data in Brief "
        "41:107907, aggregated by Ventura et al. CC BY 4.0.",
    ),
}


def names() -> tuple[str, ...]:
    """The names that `load` accepts."""
    return tuple(_SOURCES)


def load(name: str, **options: Any) -> Any:
    """A public data set, with its publisher and licence in `.attrs["credit"]`.

    "san-juan" and "iquitos" are weekly dengue cases and "key-west" is weekly trap counts, each
    a Series; "san-juan-weather" is a daily DataFrame (°C and mm). The file is sought under the
    folder `MOSQUITOJAX_DATA`, then in the user's cache, and is otherwise downloaded. `options`
    go to `read_series`: `load("key-west", missing=0)`.
    """
    if name not in _SOURCES:
        raise unknown_name("data set", name, _SOURCES)
    source = _SOURCES[name]
    options.setdefault("value", source.value)
    data = read_series(_local_copy(source) or _fetch(source), **options)
    data.attrs["credit"] = source.credit
    return data


def _local_copy(source: _Source) -> Path | None:
    folder = os.environ.get("MOSQUITOJAX_DATA")
    if not folder:
        return None
    for name in (source.file, PurePosixPath(source.file).name, PurePosixPath(source.address).name):
        path = Path(folder).expanduser() / name
        if path.is_file():
            if hashlib.sha256(path.read_bytes()).hexdigest() != source.sha256:
                raise MosquitoJaxError(
                    f"{path} is not the published file: its SHA-256 hash differs. Replace it with "
                    f"{_HOST}{source.address}, or open your version with read_series."
                )
            return path
    return None


def _cache_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("mosquitojax") / "data"


def _fetch(source: _Source) -> Path:
    import pooch

    url, target = _HOST + source.address, _cache_folder() / PurePosixPath(source.file).name
    try:
        return Path(pooch.retrieve(url, f"sha256:{source.sha256}", target.name, target.parent))
    except OSError as error:  # the errors of requests are among these
        raise MosquitoJaxError(
            f"Could not download {url} ({type(error).__name__}). Get it another way and save it "
            f"as {target}, or as {target.name} in a folder that MOSQUITOJAX_DATA names."
        ) from error
    except ValueError as error:
        raise MosquitoJaxError(
            f"The download from {url} was discarded: its SHA-256 hash is not the published one. "
            f"Try again, or save a good copy as {target}."
        ) from error
