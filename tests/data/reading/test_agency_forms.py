"""Made-up values in the layouts that agencies and their portals export."""

import pytest

DAYS = {"2020-01-01": 25.5, "2020-01-02": None, "2020-01-03": 26.25}
WEEKS = {"2018-12-30": 3, "2019-01-06": 0, "2019-01-13": 1250}
MONTHS = {"2019-01-01": 3, "2019-02-01": 0, "2019-03-01": 1250}

# ruff: noqa: E501
# fmt: off
FORMS = {
    "NASA POWER, daily": ("""
        -BEGIN HEADER-
        NASA/POWER Source Native Resolution Daily Data
        Dates (month/day/year): 01/01/2020 through 01/03/2020 in LST
        Location: Latitude  18.4   Longitude -66.1
        Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 83.4 meters
        The value for missing source data that cannot be computed or is outside of range: -999
        Parameter(s):
        T2M             MERRA-2 Temperature at 2 Meters (C)
        -END HEADER-
        YEAR,DOY,T2M,RH2M
        2020,1,25.5,80.1 / 2020,2,-999,-999 / 2020,3,26.25,79.0""", {"value": "T2M"}, DAYS),
    "NASA POWER, monthly": ("""
        -BEGIN HEADER- / Dates (month/day/year): 01/01/2019 through 12/31/2019 / -END HEADER-
        PARAMETER,YEAR,JAN,FEB,MAR,ANN
        T2M,2019,25.1,25.2,25.9,25.4 / PRECTOT,2019,3,0,1250,1253""", {"value": "PRECTOT"}, MONTHS),
    "NOAA Climate Data Online": ("""
        "STATION","NAME","DATE","PRCP","PRCP_ATTRIBUTES","TAVG"
        "RQ1","SAN JUAN, PR US","2020-01-01","0.0",",,W,2400","25.5"
        "RQ1","SAN JUAN, PR US","2020-01-02","1.0",",,W,2400",
        "RQ1","SAN JUAN, PR US","2020-01-03","0.3","T,,W,2400","26.25" """, {"value": "TAVG"}, DAYS),
    "INMET, hourly": ("""
        REGIAO:;N / UF:;AM / ESTACAO:;MANAUS / CODIGO (WMO):;A101 / LATITUDE:;-3,10333333
        LONGITUDE:;-60,01638888 / ALTITUDE:;61,25 / DATA DE FUNDACAO:;09/05/00
        Data;Hora UTC;PRECIPITAÇÃO TOTAL, HORÁRIO (mm);UMIDADE (%);
        2020/01/01;0000 UTC;,2;80; / 2020/01/01;1200 UTC;-9999;81;
        2020/01/02;0000 UTC;0;82; / 2020/01/02;1200 UTC;11,4;83;""",
        {"value": "precipitacao total, horario (mm)"},
        {"2020-01-01 00:00:00": 0.2, "2020-01-01 12:00:00": None,
         "2020-01-02 00:00:00": 0, "2020-01-02 12:00:00": 11.4}),
    "hours averaged into days": ("""
        YEAR,MO,DY,HR,T2M / 2020,1,1,0,25 / 2020,1,1,12,26 / 2020,1,2,0,-999 / 2020,1,2,12,-999
        2020,1,3,0,26 / 2020,1,3,12,26.5""", {"value": "T2M", "aggregate": "mean"}, DAYS),
    "Open-Meteo": ("""
        latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
        18.45,-66.08,8.0,0,GMT,GMT

        time,temperature_2m_mean (°C) / 2020-01-01,25.5 / 2020-01-02,NaN / 2020-01-03,26.25""",
        {}, DAYS),
    "Bureau of Meteorology": ("""
        Product code,Station number,Year,Month,Day,Rain (mm),Period measured (days),Quality
        IDC9,31011,2020,01,01,25.5,1,Y / IDC9,31011,2020,01,02,,, / IDC9,31011,2020,01,03,26.25,2,N
        """, {"value": "Rain (mm)"}, DAYS),
    "KNMI": ("""
        # SOURCE: ROYAL NETHERLANDS METEOROLOGICAL INSTITUTE, 2020
        # STN         LON(east)   LAT(north)  ALT(m)      NAME
        # 260         5.180       52.100      1.90        De Bilt
        # TG        : Daily mean temperature in (0.1 degrees Celsius); see notes
        # STN,YYYYMMDD,   TG
          260,20200101, 25.5 /   260,20200102,      /   260,20200103,26.25""", {"value": "TG"}, DAYS),
    "DWD": ("""
        STATIONS_ID;MESS_DATUM;QN_4; TMK;eor
        44;20200101;  3;  25.5;eor / 44;20200102;  3;-999;eor / 44;20200103;  3;  26.25;eor""",
        {"value": "TMK"}, DAYS),
    "Met Office station": ("""
        Heathrow (London Airport)
        Location 507800E 176700N, Lat 51.479 Lon -0.449, 25m amsl
        Missing data (more than 2 days missing in month) is marked by  ---.
           yyyy  mm   tmax    tmin      af    rain
                      degC    degC    days      mm
           2019   1    8.9     3.3     ---       3
           2019   2    7.9     2.2     ---       0
           2019   3   14.2     3.8       1    1250""", {"value": "rain"}, MONTHS),
    "Environment Canada": ("""
        "Longitude (x)","Station Name","Date/Time","Year","Month","Day","Max Temp (°C)","Flag"
        "-79.40","TORONTO","2020-01-01","2020","01","01","25.5",""
        "-79.40","TORONTO","2020-01-02","2020","01","02","","M"
        "-79.40","TORONTO","2020-01-03","2020","01","03","26.25","" """,
        {"value": "Max Temp (°C)"}, DAYS),
    "Hong Kong Observatory": ("""
        日平均氣溫(攝氏度) - 天文台 / Daily Mean Temperature (°C) at the Observatory
        年/Year,月/Month,日/Day,數值/Value,數據完整性/data Completeness
        2020,1,1,25.5,C / 2020,1,2,***, / 2020,1,3,26.25,#

        *** 沒有數據/unavailable / # 數據不完整/data incomplete""", {}, DAYS),
    "Earth Engine": ("""
        system:time_start,LST / "Jan 1, 2020",25.5 / "Jan 2, 2020", / "Jan 3, 2020",26.25""", {}, DAYS),
    "BMKG": ("""
        ID WMO,: 96839 / Nama Stasiun,: Ahmad Yani / Lintang,: -6.97

        Tanggal,Tavg,RR / 29-01-2020,25.5,1 / 30-01-2020,,2 / 31-01-2020,26.25,3

        Keterangan : / 8888: data tidak terukur""", {"value": "Tavg"},
        {"2020-01-29": 25.5, "2020-01-30": None, "2020-01-31": 26.25}),
    "ERDDAP, with units": ("""
        time,latitude,sst / UTC,degrees_north,degree_C / 2020-01-01T00:00:00Z,18.5,25.5
        2020-01-02T00:00:00Z,18.5,NaN / 2020-01-03T00:00:00Z,18.5,26.25""", {"value": "sst"}, DAYS),
    "days as columns": ("""
        Estacion;Año;Mes;D1;D2;D3 / Piura;2020;1;25,5;S/D;26,25""", {}, DAYS),
    "days by months": ("""
        Daily rainfall, 2020 / Day,Jan,Feb / 29,1,4 / 30,2, / 31,3, / Total,6,4""", {},
        {"2020-01-29": 1, "2020-01-30": 2, "2020-01-31": 3, "2020-02-29": 4}),
    "CDC NNDSS": ("""
        Reporting Area,Current MMWR Year,MMWR WEEK,Label,Current week,Previous 52 week Max
        FLORIDA,2019,1,Dengue,3,9 / FLORIDA,2019,2,Dengue,0,9 / FLORIDA,2019,3,Dengue,"1,250",9
        TEXAS,2019,1,Dengue,1,2""",
        {"value": "Current week", "where": {"reporting area": "Florida"}}, WEEKS),
    "CDC FluView": ("""
        PERCENTAGE OF VISITS REPORTED BY SENTINEL PROVIDERS
        REGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,AGE 0-4,ILITOTAL
        National,X,2019,1,1.1,X,3 / National,X,2019,2,1.2,X,0 / National,X,2019,3,1.3,X,1250""",
        {"value": "ILITOTAL"}, WEEKS),
    "WHO FluNet": ("""
        COUNTRY,ISO_WEEKSTARTDATE,ISO_YEAR,ISO_WEEK,MMWR_WEEKSTARTDATE,MMWR_YEAR,MMWR_WEEK,ALL
        Peru,2018-12-31,2019,1,2018-12-30,2019,1,3 / Peru,2019-01-07,2019,2,2019-01-06,2019,2,0
        Peru,2019-01-14,2019,3,2019-01-13,2019,3,7""", {"value": "ALL"},
        {"2018-12-31": 3, "2019-01-07": 0, "2019-01-14": 7}),
    "ECDC": ("""
        dateRep,day,month,year,cases,countriesAndTerritories
        13/01/2019,13,1,2019,1250,Peru / 06/01/2019,6,1,2019,0,Peru / 30/12/2018,30,12,2018,3,Peru
        """, {"value": "cases"}, WEEKS),
    "Argentina, by age": ("""
        departamento_id;departamento_nombre;ano;semanas_epidemiologicas;grupo_edad;cantidad_casos
        7;Orán;2019;1;De 5 a 9;1 / 7;Orán;2019;1;De 10 a 14;2 / 7;Orán;2019;2;De 5 a 9;0
        7;Orán;2019;3;De 5 a 9;1250 / 8;Salta;2019;3;De 5 a 9;4""",
        {"value": "cantidad_casos", "where": {"departamento_nombre": "oran"}, "aggregate": "sum"},
        WEEKS),
    "Socrata, with grouped years": ("""
        Nombre_evento,SEMANA,ANO,conteo / DENGUE,1,"2,019",3 / DENGUE,2,"2,019",0
        DENGUE,3,"2,019","1,250" """, {}, WEEKS),
    "Socrata in Spanish": ("""
        SEMANA;ANO;conteo / 1;2.019;3 / 2;2.019;0 / 3;2.019;1250""", {}, WEEKS),
    "Socrata, with clock times": ("""
        TEST DATE,MOSQUITOES / 12/30/2018 12:00:00 AM,3 / 01/06/2019 12:00:00 AM,0
        01/13/2019 12:00:00 AM,1250""", {}, WEEKS),
    "TabNet, years by months": ("""
        Casos Prováveis por Ano notificação e Mês / Período:2018-2019
        "Ano notificação";"Ign/Em Branco";"Jan";"Fev";"Mar";"Total"
        "Em Branco/ign";-;-;-;-;- / "2019";-;3;-;1250;1253 / "Total";-;3;-;1250;1253
        Fonte: Sinan Net""", {}, MONTHS),
    "TabNet, one year of several": ("""
        Período:2018-2019 / "Ano";"Jan";"Fev";"Mar";"Total" / "2018";1;2;3;6 / "2019";3;-;1250;1253
        """, {"value": "2019"}, MONTHS),
    "TabNet, months under their year": ("""
        Internações por Ano/mês atendimento / Período:Jan-Mar/2019
        "Ano/mês atendimento";"Internações" / "2019";1253 / "..Janeiro/2019";3
        "..Fevereiro/2019";- / "..Março/2019";1250 / "Total";1253""", {}, MONTHS),
    "TabNet, the row of totals": ("""
        Período:2019 / "Município";"2019/Jan";"2019/Fev";"2019/Mar";"Total"
        "310010 Abadia";1;-;1000;1001 / "310020 Abaeté";2;-;250;252 / "Total";3;-;1250;1253""",
        {"value": "Total"}, MONTHS),
    "TabNet, weeks by years": ("""
        Período:2018-2019 / "Semana epidem.";"2018";"2019";"Total" / "Semana 01";5;3;8
        "Semana 02";5;-;5 / "Semana 03";5;1250;1255 / "Total";15;1253;1268""",
        {"value": "2019"}, WEEKS),
    "a year still under way": ("""
        Dengue 2019 / ,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec / Galle,3,0,1250,,,,,,,,,
        Kandy,1,2,3,,,,,,,,,""", {"value": "Galle", "until": "2019-03"}, MONTHS),
    "several measures under each month": ("""
        Dengue 2019 / District,Jan,,Feb,,Mar, / ,Cases,Deaths,Cases,Deaths,Cases,Deaths
        Galle,3,0,0,0,1250,2 / Kandy,4,0,6,0,7,1""",
        {"value": "cases", "where": {"district": "Galle"}}, MONTHS),
    "a measure in each name": ("""
        district,cases_2018,cases_2019 / Galle,1,2 / Kandy,4,5""",
        {"value": "Kandy"}, {"2018-01-01": 4, "2019-01-01": 5}),
    "normals under the years": ("""
        Year,Jan,Feb,Mar,Annual / 2019,3,0,1250,1253 / Max,3,0,1250,1253 / 1991-2020,3,3,6,12""",
        {}, MONTHS),
    "years that head blocks": ("""
        Week,Cases / 2018, / 51,1 / 52,2 / 2019, / 1,3 / 2,0 / 3,1250""", {"start": 2019}, WEEKS),
    "a table for each year": ("""
        Dengue 2018 / Month,Cases / Dec,2 / Total 2018,2

        Dengue 2019 / Month,Cases / Jan,3 / Feb,0 / Mar,1250""", {"start": 2019}, MONTHS),
    "numbered month names": ("""
        Año,Mes,Casos / 2019,01-Enero,3 / 2019,02-Febrero,0 / 2019,03-Marzo,1250""", {}, MONTHS),
    "R, write.table": ("""
        "date" "cases" / "1" 2018-12-30 3 / "2" 2019-01-06 0 / "3" 2019-01-13 1250""", {}, WEEKS),
    "a legend for the dash": ("""
        Month,Cases / Jan 2019,3 / Feb 2019,- / Mar 2019,1250 / - nil or zero""", {}, MONTHS),
    "World Bank": ("""
        "Data Source","World Development Indicators",

        "Last Updated Date","2024-06-28",

        "Country Name","Country Code","Indicator Name","2018","2019","2020",
        "Peru","PER","Malaria","1.5","","2.5", / "Chad","TCD","Malaria","200","201","202",""",
        {"value": "Peru"}, {"2018-01-01": 1.5, "2019-01-01": None, "2020-01-01": 2.5}),
    "dates as columns": ("""
        Province/State,Country/Region,Lat,Long,12/30/18,1/6/19,1/13/19
        ,Peru,-9.19,-75.01,3,0,1250 / ,Chile,-35.6,-71.5,1,1,1""", {"value": "Peru"}, WEEKS),
    "years above numbered weeks": ("""
        District,2018,,2019,, / ,51,52,1,2,3 / Colombo,8,9,3,0,1250 / Galle,1,1,1,1,1""",
        {"value": "Colombo", "start": 2019}, WEEKS),
    "weeks with their dates": ("""
        Dengue returns 2019 / Week,Cases / Week 1 (30 Dec - 5 Jan),3 / Week 2 (6 - 12 Jan),0
        Week 3*,1250 / * provisional""", {}, WEEKS),
    "merged years": ("""
        Tahun,Bulan,Kasus / 2018,Desember,9 / 2019,Januari,3 / ,Februari,0 / ,Maret,1250
        ,Jumlah,1253""", {"start": "2019-01"}, MONTHS),
    "merged dates": ("""
        Date,Trap,Count / 2018-12-30,A,1 / ,B,3 / 2019-01-06,A,1 / ,B,0 / 2019-01-13,A,1 / ,B,1250
        """, {"where": {"trap": "B"}}, WEEKS),
    "groups above names": ("""
        ,,Dengue,,Zika, / Year,Week,Cases,Deaths,Cases,Deaths
        2019,1,3,0,1,0 / 2019,2,0,0,1,0 / 2019,3,1250,1,1,0""", {"value": "Dengue cases"}, WEEKS),
    "a date of export": ("""
        Extracted,Year,Week,Cases / 2024-05-01,2019,1,3 / 2024-05-01,2019,2,0 / 2024-05-01,2019,3,1250
        """, {}, WEEKS),
    "first and last days": ("""
        Week end,Week start,Cases / 05/01/2019,30/12/2018,3 / 12/01/2019,06/01/2019,0
        19/01/2019,13/01/2019,1250""", {}, WEEKS),
    "R, with row names": ("""
        "","date","cases" / "1",2018-12-30,3 / "2",2019-01-06,0 / "3",2019-01-13,1250""", {}, WEEKS),
    "Markdown": ("""
        | week | cases | / |---|---:| / | 2019-W01 | 3 | / | 2019-W02 | 0 | / | 2019-W03 | 1250 |""",
        {}, WEEKS),
    "cells kept as text": ("""
        week,cases / ="2019-01",3 / ="2019-02",0 / ="2019-03",1250""", {}, WEEKS),
    "whole rows in quotes": ("""
        "date,cases" / "2018-12-30,3" / "2019-01-06,0" / "2019-01-13,1250" """, {}, WEEKS),
    "whole rows in the first cell": ("""
        date,cases;; / 2018-12-30,3;; / 2019-01-06,0;; / 2019-01-13,1250;;""", {}, WEEKS),
    "pages with their own headers": ("""
        Weekly return,Page 1 / date,cases / 2018-12-30,3 / 2019-01-06,0

        Weekly return,Page 2 / date,cases / 2019-01-13,1250 / Source: Ministry of Health (2019)""",
        {}, WEEKS),
    "no header": ("2018-12-30,3 / 2019-01-06,0 / 2019-01-13,1250", {}, WEEKS),
    "no header and model time": ("0 1.5 / 0.5 2.5 / 2 3", {}, {0: 1.5, 0.5: 2.5, 2: 3}),
}
# fmt: on


@pytest.mark.parametrize("form", FORMS)
def test_form(read, plain, form):
    text, options, expected = FORMS[form]
    assert plain(read(text, **options)) == expected
