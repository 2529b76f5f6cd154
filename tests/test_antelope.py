import shutil

import pytest
from antelope_support import ASSOC, DETECT, EVPROC, FILES, GRID, SCENARIO
from engines import Recorded, associate, catalogue, error_km, pick, picks_of, quake, ring_of_stations

from orbline import pf, settings, simulate
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.packets import Magnitude, Progress
from orbline.rundir import RunDir
from orbline.services.antelope import import_parameters, is_parameter_file
from orbline.services.antelope.survey import survey
from orbline.services.assoc import settings as assoc
from orbline.services.assoc.engine import Associator
from orbline.services.assoc.expressions import Expression
from orbline.services.checking import detector_files
from orbline.services.detect.engine import Detector
from orbline.services.detect.settings import DetectSettings
from orbline.services.magnitude import settings as magnitude
from orbline.services.magnitude.engine import Magnitudes
from orbline.services.setup import create_run


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("antelope")
    simulate.inventory(SCENARIO).write(folder / "stations.xml", "STATIONXML")
    (folder / "v.csv").write_text("depth_km,vp,vs\n0,5.5,\n5.5,6.3,\n16,6.7,\n32,7.8,\n")
    return create_run(folder / "run", folder / "stations.xml", str(folder / "v.csv"), None, False)


@pytest.fixture
def run(fresh, tmp_path):
    return RunDir.open(shutil.copytree(fresh.root, tmp_path / "run"))


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old/pf").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "old" / name).write_text(text)
    return tmp_path / "old"


@pytest.fixture(scope="module")
def recorded():
    return Recorded(SCENARIO)


def contents(run):
    return {path.name: path.read_bytes() for path in run.pf.iterdir()}


def assert_finds_the_events(run, recorded, grid, author):
    """With each engine set up as its service does it."""
    network, names = Network.load(run), ("orbdetect_P", "orbdetect_S")[: len(detector_files(run))]
    data = [*recorded.waveforms, Progress("ingest", "data", recorded.end_ns, replay=True, end=True)]
    picks = [p for n in names for p in Detector(DetectSettings.load(n, run), network.stations, n).process(data)]
    sent = Associator(*assoc.load(run), network, names).process(picks)
    measured = Magnitudes(*magnitude.load(run), network, recorded.fetch).process(sent)
    values = {(each.event, each.version): each.value for each in measured if isinstance(each, Magnitude)}
    for origin, event in zip(catalogue(sent), SCENARIO.events, strict=True):
        assert (origin.grid, origin.author, origin.significance) == (grid, author, None)
        assert error_km(origin, event) < 3 and abs(origin.time_ns - event.time_ns) < 1e9
        assert "depth_fixed" in origin.flags and {a.phase for a in origin.arrivals if a.defining} == {"P"}
        assert abs(values[origin.event, origin.version] - event.magnitude) < 1


def test_real_files_find_the_events_and_are_the_same_copied_or_imported(shared, fresh, run, recorded, tmp_path):
    avo = shared / "data/pf/avo"
    said = "\n".join(import_parameters(run, avo))
    assert "Not taken: orbassoc.pf" in said and "no velocity model" in said and "unknown key" not in said
    assert_finds_the_events(run, recorded, "RD_lo", "RD_lo")

    copied = RunDir.open(shutil.copytree(fresh.root, tmp_path / "copied"))
    for name in ("orbdetect_optimised", "orbassoc_cwake", "ttgrid_cwake", "orbevproc_optimised"):
        shutil.copy(avo / f"{name}.pf", copied.pf / f"{name.partition('_')[0]}.pf")
    assert contents(copied)["orbassoc.pf"] == contents(run)["orbassoc.pf"]
    assert DetectSettings.load("orbdetect_P", copied) == DetectSettings.load("orbdetect_P", run)
    assert (assoc.load(copied), magnitude.load(copied)) == (assoc.load(run), magnitude.load(run))


def test_every_key_of_the_real_files_is_obeyed_or_explained(shared):
    for name in ("contrib/orbassoc", "contrib/mampmag", "anf/dbevproc", "avo/orbassoc", "avo/orbevproc_avo"):
        found = survey(shared / f"data/pf/{name}.pf")
        assert found.remarks and not found.errors and not found.warnings


def test_copied_files_take_antelopes_defaults(run, recorded):
    for name, text in {"orbdetect": DETECT, "orbassoc": ASSOC, "ttgrid": GRID, "orbevproc": EVPROC}.items():
        (run.pf / f"{name}.pf").write_text(text)
    (band,) = DetectSettings.load("orbdetect_P", run).bands
    assert (band.sta_twin, band.iphase, band.glitch_ratio, band.combine_horizontals) == (1.0, "D", 0, False)
    assert not DetectSettings.load("orbdetect_S", run).bands_of("AV.RDN..EHN")
    assert_finds_the_events(run, recorded, "peak", "peak_lo")

    found = survey(run.root)
    told = "\n".join(found.remarks)
    assert "use_dwt: far stations count as fully" in told and "Mbusneic (body_params): this module is not run" in told
    assert not found.errors and "no velocity model crust" in "".join(found.warnings)
    (run.root / "models").mkdir()
    shutil.copy(run.root / "velocity.csv", run.root / "models/crust.csv")
    assert assoc.load(run)[1]["peak"].model == "models/crust.csv" and not survey(run.root).warnings


def test_a_few_keys_or_a_declaration_keep_orblines_defaults(run):
    (run.pf / "orbassoc.pf").write_text("process_ncycle 5\n")
    assert assoc.load(run)[0].grid_params["local"].significance
    (run.pf / "orbdetect_P.pf").write_text(DETECT + "defaults_from orbline\n")
    assert DetectSettings.load("orbdetect_P", run).bands[0].glitch_ratio


def test_check_warns_of_files_that_do_not_fit_together(run):
    sifted = ASSOC.replace("peak &Arr{", "local &Arr{\nphase_sifter x")
    (run.pf / "orbassoc_x.pf").write_text(sifted)
    (run.pf / "orbevproc.pf").write_text(EVPROC)
    warnings = "\n".join(survey(run.root).warnings)
    assert "no task reads orbassoc_x.pf" in warnings and "events by orbline get no magnitude" in warnings
    text = (run.pf / "rtexec.pf").read_text()
    (run.pf / "rtexec.pf").write_text(text.replace("services.assoc", "services.assoc --pf orbassoc_x"))
    (warning,) = survey(run.root).warnings
    assert "no P pick passes the sifters of local" in warning
    text = (run.pf / "rtexec.pf").read_text()
    (run.pf / "rtexec.pf").write_text(text.replace("assoc      yes", "assoc no"))
    assert not survey(run.root).warnings


def test_rtexec_is_translated_and_nothing_foreign_can_run(run, old, monkeypatch):
    monkeypatch.setenv("ORBLINE_PF_ALLOW", "exec")
    monkeypatch.chdir(old)
    said = "\n".join(import_parameters(run, old))
    assert "pickS -> detectS, with orbdetect_shear.pf; without -select" in said
    assert "Tasks with no counterpart, which will not run:\n  q330 (q3302orb)\n  alarm (touch, off)" in said
    assert "Cron jobs with no counterpart, which will not run:\n  tidy (touch)" in said
    now = pf.load("rtexec", run)
    assert not list(old.parent.rglob("ran")) and "touch" not in repr(now) and "false" not in repr(now)
    assert (now["Env"], now["Time_to_die"], now["Run"]["archive"]) == ({"TZ": "UTC"}, "45", "no")
    assert now["Shutdown_order"] == ["assoc", "detectP detectS", "orb"]
    assert pf.load("ingest", run)["servers"]["link"]["address"] == "127.0.0.1:18000"
    assert contents(run)["orbassoc.pf"].decode() == ASSOC and not survey(run.root).errors

    before = contents(run)
    import_parameters(run, old)
    assert contents(run) == before


def test_one_file_brings_what_it_needs(run, old):
    assert is_parameter_file(old / "pf/ttgrid_peak.pf") and not is_parameter_file(run.root / "velocity.csv")
    import_parameters(run, old / "pf/ttgrid_peak.pf")
    assert assoc.load(run)[0].grid_params["peak"].significance
    (old / "pf/site.pf").write_text("level 7\n")
    (old / "pf/orbdetect_peak.pf").write_text(DETECT.replace("3.5", "&ref(site,level)"))
    import_parameters(run, old / "pf/orbdetect_peak.pf")
    assert DetectSettings.load("orbdetect_P", run).bands[0].thresh == 7 and detector_files(run) == ["orbdetect_P"]


@pytest.mark.parametrize(
    ("text", "message"),
    [("four", "orbassoc_peak.pf:5: nsta_thresh"), ("&exec(touch ran)", "orbassoc_peak.pf:5: .*would run a command")],
)
def test_a_bad_file_changes_nothing(run, old, text, message):
    (old / "pf/orbassoc_peak.pf").write_text(ASSOC.replace("nsta_thresh 4", f"nsta_thresh {text}"))
    before = contents(run)
    with pytest.raises(OrblineError, match=message):
        import_parameters(run, old / "pf")
    assert contents(run) == before


def test_decimal_commas_mean_points():
    def read(point):
        texts = (DETECT.replace("AV_.*", "AV"), GRID, EVPROC.replace(".* .*", "AV A").replace(".*", ""))
        detect, grid, evproc = (pf.parse(text.replace(".", point)) for text in texts)
        return DetectSettings.read(detect), settings.read(assoc.GridShapes, grid), magnitude.read(evproc)

    assert read(",") == read(".")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("snr < 3.0", True),
        ('sta == "S00" && chan == "HHN"', False),
        ("snr > 9 || !(chan =~ /B../) && state != 'ls'", True),
    ],
)
def test_reject_expressions(text, expected):
    assert Expression(text).holds(pick(ring_of_stations()[0], "P", 0, snr=2.0)) == expected


@pytest.mark.parametrize("text", ["snr <", "snr < x", "depth > 1", "(" * 50, 'sta == "A" "B"'])
def test_an_expression_that_cannot_be_obeyed_is_refused(text):
    with pytest.raises(ValueError, match="cannot read"):
        Expression(text)


def test_rejected_picks_take_no_part_in_events():
    stations = ring_of_stations()
    top = {"detection_reject_expressions": (Expression("sta =~ /S0[01]/"),)}
    (origin,) = associate(stations, picks_of(stations, [quake(20)]), top=top)
    assert {each.pick.channel.split(".")[1] for each in origin.arrivals} == {s.code for s in stations[2:]}
