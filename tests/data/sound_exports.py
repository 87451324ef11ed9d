"""Simulated exports with nothing wrong in them, but with the other columns that real ones have."""

import numpy as np
from data.exports import make_department, minutes, stay_minutes

HEADERS = [
    ("Arrival", "Departure"),
    ("ED arrival time", "ED departure time"),
    ("CheckIn", "CheckOut"),
    ("arrival_datetime", "discharge_datetime"),
    ("intime", "outtime"),
    ("Registered", "Left"),
    ("START", "STOP"),
]
STYLES = ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M"]
LABELS = {
    "Sex": "F,M",
    "Arrived by": "Emergency ambulance,Walk-in,Car,Ambulatory",
    "Conveyance": "Emergency ambulance,Own transport,Police",
    "Triage": "Resuscitation,Emergency,Urgent,Less urgent,Non-urgent",
    "Category": "Emergency,Urgent,Standard",
    "Ward": "North,South",
    "Unit": "East Wing,West Wing",
    "Location": "North,South,Fast track",
    "ED location": "Majors,Minors,Resus",
    "Department": "Adult ED,Peds ED",
    "Dept": "MAJ,MIN,RES",
    "Pod": "A,B,C",
    "Team": "St George,St Andrew",
    "Specialty": "Emergency Medicine,General Medicine,General Surgery",
    "Service": "Emergency,Cardiology,Orthopaedics",
    "Provider": "Adler,Baker,Costa",
    "Registered by": "clerk1,clerk2,kiosk",
    "Visit type": "First attendance,Unplanned return,Planned review",
    "Attendance type": "Emergency,Trauma,Psychiatric",
    "Visit status": "Completed,Left without being seen,Left against advice",
    "Lab order status": "Resulted,Cancelled,",
    "Referral source": "Self,GP,Outpatient clinic,Emergency services",
    "Place": "Home,Work,Road,School",
    "Follow-up": "None,Clinic,ED",
    "Insurance": "Medicare,Private,Self-pay",
    "Locality": "Northfield,Southgate,East End",
    "Interpreter": "Y,N",
    "Cancelled": "N",
    "Hospital": "City General",
    "Nursing home": ",,,,St Anne,St Luke",
    "Complaint": "Chest pain,Unable to void,Fall",
}
WHEN_ADMITTED = {
    "Patient Class": ("Inpatient,Observation", "Emergency"),
    "PV1_2": ("I", "E"),
    "ENC_CLASS_C": ("101", "103"),
    "Encounter type": ("Emergency to inpatient", "Emergency"),
    "Admitted": ("Y", "N"),
    "Disposition": ("Admitted,Transferred", "Home,Outpatient clinic"),
    "Admitting unit": ("4 North,4 South,ICU", ""),
    "Bedded at": ("Royal Infirmary,Western General", ""),
    "Admission type": ("Emergency,Elective", ""),
}


def sound_export(seed):
    """A table, the layout of its dates, and the visits in it."""
    rng = np.random.default_rng(seed)
    visits = make_department(seed, rng.choice([25, 50, 100]), rng.choice([100, 180, 330]), days=15)
    count, came = len(visits), visits.arrival
    admitted = rng.random(count) < rng.uniform(0.1, 0.35)
    visits = visits.assign(departure=visits.departure + minutes(admitted * rng.gamma(2, 50, count)))
    left, stay = visits.departure, stay_minutes(visits)

    def one_of(labels):
        return rng.choice(labels.split(","), count)

    def lapse(mean):
        return minutes(rng.gamma(2, mean / 2, count))

    by_ambulance = rng.random(count) < 0.3
    extras = {header: one_of(labels) for header, labels in LABELS.items()}
    extras |= {header: np.where(admitted, one_of(yes), one_of(no)) for header, (yes, no) in WHEN_ADMITTED.items()}
    extras |= {
        "Visit ID": 400_000 + np.arange(count),
        "MRN": rng.integers(1_000_000, 1_000_000 + 3 * count, count),
        "Age": rng.integers(0, 100, count),
        "Date of birth": came.dt.normalize() - minutes(1440 * rng.integers(100, 30_000, count)),
        "Temperature": rng.normal(37, 0.6, count).round(2),
        "Bed": rng.integers(1, 30, count),
        "Shift": np.where(came.dt.hour.between(7, 18), "Day", "Night"),
        "Stream": np.where(came.dt.hour.between(9, 17) & (rng.random(count) < 0.3), "GP", "Main"),
        "LOS (min)": stay,
        "Wait": (stay // 4).map(lambda wait: f"{wait // 60}:{wait % 60:02}"),
        "Triage time": came + minutes(stay * 0.08),
        "Seen": came + minutes(stay * rng.uniform(0.1, 0.6, count)),
        "Seen at": (came + minutes(stay * 0.4)).dt.time,
        "Decision to admit": (came + minutes(stay * 0.6)).where(admitted),
        "Ward arrival": (left + lapse(10)).where(admitted),
        "Hospital discharge": left + lapse(5000) * admitted.astype(int),
        "Ambulance called": (came - lapse(50)).where(by_ambulance),
        "Symptom onset": came - lapse(300),
        "Last updated": left + lapse(200),
        "Coded on": left + lapse(6000),
        "Previous visit": (came - lapse(40_000)).where(rng.random(count) < 0.3),
        "Extracted": left.max(),
    }
    chosen = rng.choice(list(extras), rng.integers(4, 16), replace=False)
    table = visits.set_axis(HEADERS[seed % len(HEADERS)], axis=1).assign(
        **{header: extras[header] for header in chosen}
    )
    if rng.random() < 0.3:
        table = table.sort_values(chosen[0], kind="stable")
    return table, STYLES[seed % len(STYLES)], visits
