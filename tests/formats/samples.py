"""Small made-up files of each format, and builders for the binary ones."""

import struct

TDM = """\
CCSDS_TDM_VERS = 2.0
COMMENT Simulated
CREATION_DATE = 2024-01-05T00:00:00
ORIGINATOR = TEST

META_START
TIME_SYSTEM = UTC
PARTICIPANT_1 = DSS-14
PARTICIPANT_2 = CASSINI
MODE = SEQUENTIAL
PATH = 1,2,1
TRANSMIT_BAND = X
RECEIVE_BAND = X
INTEGRATION_INTERVAL = 60.0
INTEGRATION_REF = MIDDLE
FREQ_OFFSET = 8430000000.0
RANGE_MODE = COHERENT
RANGE_MODULUS = 33554432
RANGE_UNITS = RU
TRANSMIT_DELAY_1 = 0.000077
META_STOP
DATA_START
TRANSMIT_FREQ_1 = 2005-04-16T10:00:00.000 7175000000.25
TRANSMIT_FREQ_RATE_1 = 2005-04-16T10:00:00.000 0.5
TRANSMIT_FREQ_RATE_1 = 2005-04-16T11:00:00.000 -0.25
RECEIVE_FREQ_1 = 2005-04-16T13:00:00.000 -1234.5625
RECEIVE_FREQ_1 = 2005-04-16T13:01:00.000 -1240.1875
RECEIVE_FREQ_1 = 2005-04-16T13:02:00.000 -1245.75
RANGE = 2005-04-16T13:01:30.000 1234567.125
DATA_STOP
"""

SMALL_FORCES = """\
CCSD3ZS00001AAAAAAAA
MISSION_NAME=CASSINI;
# Simulated events
DSN_SPACECRAFT_ID = 82
$$EOH
1,P,2005-04-01 00:00:00.000,2005-04-16 18:00:00.125,2005-04-16 18:05:00.000,299.9,0,1.5e-03,-2.5e-03,0.004,EARTH
3,R,2005-04-20 00:00:00.000,2005-04-16 19:00:00.000,2005-04-16 19:30:00.500,12.5,0,-0.0125,6.0e-02,-0.11,OTHER # flyby
CCSD3RE00000AAAAAAAA
"""

MEDIA = """\
# Made up
ADJUST(ALL)BY NRMPOW( 0.0100, 0.0200,
  -0.0400)                    MODEL
(WET NUPART)FROM(05/04/16,06:00:00.001)TO(05/04/16,18:00:00.001)DSN(C10). # ADJ
ADJUST(ALL) BY TRIG(86400., 2.0, 0.5, 0.25, 0.125, 0.0625) MODEL(DRY NUPART)
FROM(72/01/01,00:00) TO(48/01/01,00:00) DSN(C60).
ADJUST(ALL) BY CONST( 0.0075) MODEL(DRY NUPART) FROM(72/01/01,00:00) TO(48/01/01,00:00) DSN(026).
ADJUST(DOPRNG)BY NRMPOW( 1.25, -0.5) MODEL(CHPART)
FROM(05/04/16,08:30)TO(05/04/16,22:15)DSN(C40)SCID(82).   #S03 PRE 050401
"""

TABLE = """\
time [UTC],target,altitude [km],density [kg/m3],pixel
2005-04-16 19:10:00.5,Titan,1250.25,1.5e-11,511.75
2005-04-16 19:11:00.5,Titan,1100.5,2.25e-10,-3.5
2005-04-16 19:12:00.5,Rhéa,1027.125,7.5e-10,12
"""

OEM = """\
CCSDS_OEM_VERS = 2.0
CREATION_DATE = 2024-01-05T00:00:00
ORIGINATOR = TEST
META_START
OBJECT_NAME = CASSINI
OBJECT_ID = 1997-061A
CENTER_NAME = TITAN
REF_FRAME = EME2000
TIME_SYSTEM = TDB
START_TIME = 2000-01-01T12:00:00
STOP_TIME = 2000-01-01T12:02:00
INTERPOLATION = LAGRANGE
INTERPOLATION_DEGREE = 2
META_STOP
2000-01-01T12:00:00 0.0 5000.0 0.0 -6.0 0.0 0.0
2000-01-01T12:01:00 -360.0 4999.0 0.0 -6.0 -0.5 0.0
2000-01-01T12:02:00 -720.0 4996.0 0.0 -6.0 -1.0 0.0
COVARIANCE_START
EPOCH = 2000-01-01T12:00:00
COV_REF_FRAME = RTN
1.0
0.5 4.0
0.0 0.0 9.0
0.0 0.0 0.0 1e-6
0.0 0.0 0.0 0.0 4e-6
0.0 0.0 0.0 0.0 0.0 9e-6
COVARIANCE_STOP
"""

OPM = """\
CCSDS_OPM_VERS = 2.0
CREATION_DATE = 2024-01-05T00:00:00
ORIGINATOR = TEST
OBJECT_NAME = CASSINI
OBJECT_ID = 1997-061A
CENTER_NAME = SATURN BARYCENTER
REF_FRAME = ICRF
TIME_SYSTEM = UTC
EPOCH = 2005-04-16T19:00:00
X = 1000.5 [km]
Y = -2000.25 [km]
Z = 30.0
X_DOT = 1.5 [km/s]
Y_DOT = 2.5 [km/s]
Z_DOT = -0.125 [km/s]
"""

META_KERNEL = """\
KPL/MK
\\begindata
PATH_VALUES = ( '/data'
                '/data/more' )
PATH_SYMBOLS = ( 'K', 'K2' )
KERNELS_TO_LOAD = ( '$K/spk/+' 'a.bsp' )
KERNELS_TO_LOAD += '$K2/it''s.tpc'
BODY606_GM = 8.978D3
\\begintext
KERNELS_TO_LOAD = 'old.bsp'
"""


def tdm_as_xml(kvn):
    """The same message, tag by tag."""
    markers = {
        "META_START": "<segment><metadata>",
        "META_STOP": "</metadata>",
        "DATA_START": "<data>",
        "DATA_STOP": "</data></segment>",
    }
    lines, in_data = [], False
    for line in kvn[kvn.index("META_START") :].splitlines():
        key, _, value = line.partition(" = ")
        if key in markers:
            in_data = key == "DATA_START"
            lines.append(markers[key])
        elif in_data:
            epoch, number = value.split()
            lines.append(f"<observation><EPOCH>{epoch}</EPOCH><{key}>{number}</{key}></observation>")
        elif key:
            lines.append(f"<{key}>{value}</{key}>")
    opening = '<?xml version="1.0" encoding="UTF-8"?>\n<tdm id="CCSDS_TDM_VERS" version="2.0"><header/><body>'
    return "\n".join([opening, *lines, "</body></tdm>"])


def odf(*groups):
    """An ODF from (key, secondary key, records) groups."""
    data = b""
    for key, secondary, rows in [*groups, (-1, 0, [])]:
        data += struct.pack(">4i20x", key, secondary, key != -1, len(data) // 36) + b"".join(rows)
    return data + bytes(-len(data) % 8064)


def odf_point(seconds, data_type=12, *, invalid=0, count_s=60, constant_reference=1, format_id=2):
    """An X-band record at DSS-14, with the observable -1.5 and a reference of 7175 MHz."""
    link = format_id << 29 | 14 << 22 | 14 << 15 | data_type << 7 | 0b101010 << 1 | invalid
    items = 19 << 57 | 82 << 47 | constant_reference << 46 | 7175 * 10**9
    return struct.pack(">IIiiIQQ", seconds, 0, -1, -500_000_000, link, items, count_s * 100 << 22)


def odf_ramp(start, end, station=14):
    return struct.pack(">IIiiIIIII", start, 0, -2, -250_000_000, 7 << 10 | station, 175_000_000, 500_000_000, end, 0)


APRIL_16_S = 1744761600
"""2005-04-16, in an ODF's seconds from 1950."""
ODF = odf(
    (109, 0, [odf_point(APRIL_16_S + 46800 + 60 * row, kind) for row, kind in enumerate((12, 12, 11, 37))]),
    (2030, 14, [odf_ramp(APRIL_16_S + 36000, APRIL_16_S + 39600), odf_ramp(APRIL_16_S + 39600, APRIL_16_S + 50000)]),
)


def _tnf_record(letter, data_type, length, fields):
    record = bytearray(length)
    record[:20] = b"NJPL2I00C12" + letter + struct.pack(">Q", length - 20)
    record[31], record[39] = data_type, 82
    for offset, (form, *values) in fields.items():
        struct.pack_into(">" + form, record, offset, *values)
    return bytes(record)


def tnf_ramp(seconds, hertz=7175e6, rate=0.5, kind=1, day=106):
    fields = {48: ("HHd", 2005, day, seconds), 66: ("BB", 14, 2), 118: ("ddB", hertz, rate, kind)}
    return _tnf_record(b"3", 9, 144, fields)


def _derived(seconds, ways=2, transmitter=14):
    return {
        44: ("HHd", 2005, 106, seconds),
        63: ("B", 2),
        70: ("dfB", 77e-6, 2.0**-23, 14),
        85: ("BBxd", 2, 14, -1.0),
        100: ("dfBBxB", 78e-6, -99.0, transmitter, ways, 2),
        128: ("dII", 4e-7, 880, 749),
    }


def tnf_carrier(seconds, *hertz, **link):
    values = {194 + 18 * index: ("d", -value) for index, value in enumerate(hertz)}
    return _tnf_record(
        b"5", 16, 202 + 18 * len(hertz), {**_derived(seconds, **link), 188: ("Hf", len(hertz), 10), **values}
    )


def tnf_phase(seconds, cycles, fraction, start=46000.0):
    phase = {188: ("HfHHdIII", 1, 10, 2005, 106, start, *divmod(cycles, 2**32), int(fraction * 2**32))}
    return _tnf_record(b"5", 17, 236, {**_derived(seconds), **phase})


def tnf_range(seconds, units, valid=1):
    fields = {164: ("dddd", 5000.0, 7000.0, units, 0.0), 254: ("II", 221, 23968), 270: ("I", 2**25), 282: ("d", 7175e6)}
    return _tnf_record(b"5", 7, 350, {**_derived(seconds), **fields, 338: ("B", valid)})


TNF = b"".join(
    [
        tnf_ramp(36000),
        tnf_ramp(39600, 7175001800.0, -0.25),
        tnf_carrier(46800, 8430001234.5, 8430001240.25),
        tnf_range(46890, 1234567.125),
        tnf_phase(47000, 2**45, 0.75),
        tnf_phase(47010, 2**45 + 84300012345, 0.25),
    ]
)

IFMS = "".join(
    f"{row + 1:05}  2013-12-28T18:19:{42 + row}.500  362.76368  {441526849.68383 + row:.6f}  10529.694323  "
    f"2013-12-28T17:56:{27 + row}.997  7166430852.000000  -99999.999999  {hertz}  8421030977.323722  0.050454  "
    "0.089078  -999.9  -999999999.999999  -99999.999999  -999.9  -999.9\n"
    for row, hertz in enumerate(["8421030977.412800", "8421031052.419700", "-999999999.999999"])
)
FDETS = """# Observation conducted on 2013.12.28 at Ht rev. 2
# Base frequency: 8412.00 MHz
# Format: UTC Time | Signal-to-Noise | Spectral max | Freq detection [Hz] | Doppler noise [Hz] |
#
2013-12-28T23:59:58.500 1.28e+03 1.90e+02 8771520.25 +1.02e-02
2013-12-28T23:59:59.500 1.69e+03 1.98e+02 8771526.50 +7.85e-03
2013-12-29T00:00:00.500 1.35e+03 2.11e+02 8771532.75 -3.18e-03
"""
