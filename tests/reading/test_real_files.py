import numpy as np
import pytest

import dsajax as dsa

FLU = {"where": {"Region": "Deutschland", "Altersgruppe": "00+"}, "start": "2022-W40", "end": "2023-W05"}


@pytest.mark.parametrize(
    ("name", "options", "total", "intervals"),
    [
        ("jhu_wide.csv", {"where": {"Country/Region": "China"}, "cumulative": True}, 81_999 - 548, 66),
        ("ecdc_daily.csv", {"where": {"geoId": "NA"}}, 9719, 184),
        ("ecdc_daily.csv", {"where": {"geoId": "ES"}}, 566_326, 258),
        ("italy_dpc.csv", {"infections": "nuovi_positivi", "end": "2020-05-31"}, 233_011, 98),
        ("rki_flu_weekly.tsv", FLU, 265_628, 18),
        ("ebola_2014.csv", {"infections": "Cases_Guinea", "cumulative": True}, 2776 - 49, 92),
        ("h7n9_linelist.csv", {"infections": "date_of_onset", "recoveries": "date_of_outcome"}, 126, 174),
    ],
)
def test_surveillance_files(real_data, name, options, total, intervals):
    counts = dsa.read(real_data / "surveillance" / name, **options).infections
    assert (counts.values.sum(), len(counts.values)) == (total, intervals)
    assert (np.ptp(np.diff(counts.edges)) > 0) == name.startswith("ebola")


def test_the_papers_windows(real_data):
    fmd, india = dsa.datasets.fmd(), dsa.datasets.india()
    assert (fmd.infections.values.sum(), fmd.horizon) == (1588, 80)
    assert (india.infections.values.sum(), india.recoveries.values.sum(), india.horizon) == (
        19_494_147,
        19_106_216,
        136,
    )
