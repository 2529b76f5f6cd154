"""Parameter files in Antelope's manner, and a simulated network for them."""

from engines import quake

from orbline import geo, simulate

CENTRE = (60.49, -152.74)
"""Redoubt Volcano, where the real files have a grid, and whose station codes they list."""
SCENARIO = simulate.Scenario(
    [
        simulate.Station(
            code, *geo.destination(*CENTRE, 137.5 * i, 7 * (i + 0.5) ** 0.5), 0, "short-period", network="AV"
        )
        for i, code in enumerate(("DFR", "NCT", "RDN", "RDT", "REF", "RSO"))
    ],
    [quake(30, 2, -1, 4, 1.8, CENTRE), quake(75, -5, 4, 8, 1.5, CENTRE)],
    seconds=110,
    seed=2,
)

DETECT = """
pamp 500.0
det_tmin 1.0
det_tmax 10.0
bands &Tbl{
    &Arr{
        thresh 3.5
        filter BW 3.0 4 18 4
    }
}
netstachanlocs &Tbl{
    AV_.*_EHZ_*
}
"""
ASSOC = """
process_ncycle 10
grid_params &Arr{
    peak &Arr{
        nsta_thresh 4
        nxd 11
        auth peak_lo
        use_dwt yes
    }
}
"""
GRID = """
grids &Arr{
    peak &Arr{
        mode edp
        latr 60.49
        lonr -152.74
        nx 21
        ny 21
        xmin -0.2
        xmax 0.2
        ymin -0.2
        ymax 0.2
        compute_P yes
        method tt1dcvl
        model crust
        depths &Tbl{
            0.0
            4.0
            8.0
        }
    }
}
"""
EVPROC = """
event_processes &Tbl{
    Magnitude.pm
    Mlrichter.pm Mlrichter local_params
    Mbusneic.pm  Mbusneic  body_params
}
local_params &Arr{
    channels &Tbl{
        .* .* EH[NE] auto 10.0 5.0 f2.0 2.0 2.0
    }
    auth_accept .*_lo
}
body_params &Arr{
}
"""
RTEXEC = """
Defines &Arr{
    ORB      :6510
    ANTELOPE PRESERVE
    PYTHON   /bin/false
}
Env &Arr{
    LD_PRELOAD /tmp/other.so
    TZ         UTC
}
Processes &Tbl{
    orbserver orbserver -p $ORB orbserver
    link      slink2orb -S state/link 127.0.0.1:18000 $ORB
    pickP     orbdetect -pf pf/orbdetect_peak.pf -out $ORB $ORB db/site
    pickS     orbdetect -pf orbdetect_shear -select '.*' -out $ORB $ORB db/site
    grid      orbassoc -pf orbassoc_peak $ORB $ORB grids/peak
    ml        orbevproc -p orbevproc_peak $ORB $ORB db/site
    store     orb2db $ORB db/site
    q330      q3302orb &exec(touch ran) $ORB
    alarm     touch ran
}
Run &Arr{
    orbserver yes
    link      yes
    pickP     yes
    pickS     yes
    grid      yes
    ml        yes
    store     no
    q330      yes
    alarm     no
}
crontab &Arr{
    tidy LOCAL 5 1 * * * touch ran
}
Startup_tasks &Tbl{
    touch ran
}
Shutdown_order &Tbl{
    orbserver
    orbassoc
    orbdetect
}
Time_to_die 45
status_email operator@example.org
orbtasks &Arr{
    grid
}
"""
FILES = {
    "rtexec.pf": RTEXEC,
    "pf/orbdetect_peak.pf": DETECT,
    "pf/orbdetect_shear.pf": DETECT.replace("EHZ_*", "EH[NE]"),
    "pf/orbassoc_peak.pf": ASSOC,
    "pf/ttgrid_peak.pf": GRID,
    "pf/orbevproc_peak.pf": EVPROC,
}
