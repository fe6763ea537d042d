"""The commands of the guides on billing, studies, running a market and the audit, as they are written."""

import re
import shutil
from pathlib import Path

import pytest

from tests.tallywatt.billing.months import IBANS, ISSUER
from tests.tallywatt.commands import rows_of
from tests.tallywatt.guides import GUIDES, blocks, typed

MONDAY = """
horizon = { day = 2025-06-21, timezone = "Europe/Vienna", step_minutes = 720 }
grid = { import_price = 0.3, export_price = 0.1 }
participant = [{ name = "bakery", load = { kw = 1 } }, { name = "roof", pv = { kw = [0, 2] } }]
"""


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TALLYWATT_PASSWORD", "guides")


def test_the_billing_guide():
    Path("exports").mkdir()
    for name, flow in (("bakery", "import"), ("roof", "export")):
        rows = (f"01.08.2023 {hour:02}:00;{int(9 <= hour < 15)},000;;\n" for hour in range(1, 24))
        header = {"import": "Gemessener Verbrauch", "export": "Einspeisung"}[flow]
        text = f"Messzeitpunkt;{header} (kWh);Ersatzwert;\n{''.join(rows)}02.08.2023 00:00;0,000;;\n"
        Path(f"exports/{name}.csv").write_text(text.replace("0,000", "0,200") if flow == "import" else text)
    Path("issuer.toml").write_text(ISSUER, encoding="utf-8")
    Path("members.csv").write_text(
        f"participant,name,iban,mandate,mandate_date\nbakery,B,{IBANS[0]},M-1,2023-01-15\nroof,R,{IBANS[1]},,\n"
    )
    month, payments, check, auditor = (block.splitlines() for block in blocks("billing", "sh"))

    for line in month:
        typed(line + " --sealed" * line.startswith("tallywatt bill"))
    said = [typed(line).out for line in payments]
    shutil.copy("invoices/bakery_2023-08_receipt.json", ".")
    shutil.copytree("street/ledger", "ledger")
    (checked,) = (typed(line).out for line in check)
    for line in auditor:
        typed(line)

    # 6 kWh at the midpoint of 0.175, give or take the noise.
    assert re.search(r"00001 +invoice +1\.0[456] ", checked)
    assert "Everything is paid" in said[-1] and "bakery" in Path("readings.csv").read_text()


def test_the_guide_on_studies_with_each_variant_that_it_suggests():
    times = [f"2025-06-{day} {hour}:00" for day in (20, 21) for hour in ("00", "12")]
    Path("spot.csv").write_text("time,price,kw\n" + "".join(f"{time},0.4,1\n" for time in times))
    scenario = (
        MONDAY.replace("bakery", "Flat 2").replace("roof", "Cottage").replace("kw = 1", 'kw = "spot.csv:kw"')
    )
    Path("scenario.toml").write_text(scenario)
    Path("other.toml").write_text(scenario.replace("0.3", "0.5"))
    table = (GUIDES / "study.md").read_text(encoding="utf-8").partition("| To try |")[2].partition("\n\n")[0]
    variants = re.findall(r"\| `(.*)` \|$", table, re.MULTILINE)
    (line,) = blocks("study", "sh")

    typed(" --variant ".join([f"{line.strip()} --from 2025-06-21 --workers 1", *variants]))

    costs = {row["variant"]: float(row["cost"]) for row in rows_of(Path("study/days.csv"))}
    # The flat buys 12 kWh in the night, and the cottage sells the 12 that are left by day.
    assert len(costs) == len(variants) + 1 == 8
    assert [costs[name] for name in ("base", "spot", "without")] == pytest.approx([2.4, 3.6, 7.2], abs=0.01)


def test_the_guides_on_running_a_market_and_on_its_audit(monkeypatch):
    Path("monday.toml").write_text(MONDAY)
    Path("readings.csv").write_text(
        "time,bakery (kWh),roof (kWh)\n2025-06-21 00:00,12,0\n2025-06-21 12:00,12,-6\n"
    )
    setting, *lines = "".join(blocks("running-a-market", "sh") + blocks("audit", "sh")).splitlines()
    monkeypatch.setenv(*setting.split()[1].split("="))

    said = [typed(line).out for line in lines]

    # The roof's 6 kWh cleared at 0.10, and are pulled halfway to the midpoint.
    assert re.search(r"final_amount +0\.9", said[-1])
    listing = re.search(r"`(tallywatt list .*?)`", (GUIDES / "audit.md").read_text(encoding="utf-8"))[1]
    assert "delivered" in typed(listing).out
