"""What a column's name says that it holds: a count, a level, a person's detail, a trap."""

import re

from mosquitojax.data.reading.words import vocabulary, words_of

_WORDS = {
    "age": vocabulary(
        "age ages edad idade etaria etario umur usia tuoi alter agegroup ageyears ageyrs"
    ),
    "birth": vocabulary("birth birthdate birthday dob born nasc nascimento nacimiento nac lahir"),
    "person": vocabulary("patient paciente pacient pasien surname apellido dni cpf mrn notific"),
    "onset": vocabulary("onset symptom symptoms sintomas"),
    "identifier": vocabulary(
        "id uid uuid caseid objectid fid identifier code codigo cod geocode geocodigo ibge ubigeo "
        "fips zip zipcode postcode postal cep folio phone lat lon lng latitude longitude latitud "
        "longitud"
    ),
    "stratum": vocabulary("sex sexo gender genero serotype serotipo sorotipo"),
    "cases": vocabulary(
        "cases case casos caso kasus cas deaths obitos muertes notified notifications patients "
        "admissions"
    ),
    "count": vocabulary(
        "count counts total conteo cantidad quantidade jumlah freq frequency abundance caught "
        "collected catch mosquitos mosquitoes females males eggs larvae pupae adults individuals"
    ),
    "rain": vocabulary(
        "rain rainfall precip precipitation prcp ppt lluvia precipitacion chuva precipitacao "
        "pluie hujan snow snowfall"
    ),
    "temperature": vocabulary(
        "temp temperature temperatura tavg tmean tmed tmin tmax tas tasmin tasmax suhu tair"
    ),
    "level": vocabulary(
        "mean avg average median min max media promedio rate tasa taxa incidence incidencia "
        "prevalence index indice percent pct share proportion ratio per humidity humedad umidade "
        "umid rh pressure wind ndvi pop population poblacion populacao cumulative acumulado"
    ),
    "effort": vocabulary(
        "effort esfuerzo esforco nights noches noites nuits trapnights traphours trapdays"
    ),
    "trap": vocabulary(
        "trap traps trapid ovitrap trampa ovitrampa armadilha piege plot plotid site sitio"
    ),
    "place": vocabulary(
        "country state province region district county city municipality location adm pais estado "
        "provincia departamento distrito municipio ciudad cidade uf town village barrio bairro "
        "station zone area facility hospital clinic"
    ),
    "catch": vocabulary("species spp taxon taxa genus scientific especie especies espece stage"),
}
# Scripts that set no spaces between words, and names made of several words.
_PATTERNS = {
    "age": "年齡|年龄|年齢|อายุ|나이|연령|(?i:^età|возраст)|العمر",
    "birth": "出生",
    "cases": "病例數|病例数",
    "temperature": r"^t 2 m\b",
    "effort": r"\btraps? (hours|days)\b|\b(n|num|number|no)( of)? (traps|collections)\b|^traps$",
    "count": r"^(n|num|number|value|valor)$|mosquito num",
}


def means(name: str, *meanings: str) -> bool:
    """Whether a column's name has a word of one of the meanings.

    >>> means("trapHours", "effort"), means("nu_idade_n", "age"), means("average", "age")
    (True, True, False)
    """
    words = words_of(name)
    forms = " ".join(words), name  # Splitting drops the vowel marks of some scripts.
    return any(
        _WORDS[meaning].intersection(words)
        or (meaning in _PATTERNS and any(re.search(_PATTERNS[meaning], form) for form in forms))
        for meaning in meanings
    )
