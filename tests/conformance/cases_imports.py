from datetime import UTC, datetime

from hexabase_async import PartialFailureError
from tests.conformance.harness import Case

FILE = "一覧\ntitle;Kind\n髙;rush\n\n乙;\n".encode()
SENT = "Title,Kind\r\n髙,至急\r\n乙,\r\n"
JOB = {
    "ImportItems": {"temp_datastore_id": "temp", "stream_id": "stream"},
    "GetQueueList": {"q": {"qt_id": "q", "status": {"id": 2}}},
    "GetImportResults": {},
}


def accepted(job):
    return job.ok and job.temp_datastore_id == "5e58aa0fe4ecac3bd828aead"


CASES = [
    Case(
        "ImportItems",
        lambda hx: hx.datastore("Shop", "Orders").imports.upsert(
            FILE, key="Title", restart_autonumbers=True, validate=False, no_queue=False
        ),
        [accepted],
        given=JOB,
        sends=lambda request: (
            request.form
            == {
                "file": SENT.encode(),
                "filename": b"import.csv",
                "key_field_displayid": b"Title",
                "overwrite_autonumber": b"true",
                "validate": b"false",
                "no_queue": b"false",
            }
        ),
    ),
    Case(
        "ImportItems",
        lambda hx: hx.datastore("Shop", "Orders").imports.append(FILE, send_encoding="cp932"),
        [accepted],
        given=JOB,
        sends=lambda request: (
            request.form
            == {"file": SENT.encode("cp932"), "filename": b"import.csv", "append": b"true"}
        ),
    ),
    Case(
        "ImportItems",
        lambda hx: hx.datastore("Shop", "Orders").imports.replace(
            SENT.encode("utf-8-sig"), as_is=True, filename="a.csv"
        ),
        [accepted],
        given=JOB,
        sends=lambda request: (
            request.form
            == {"file": SENT.encode("utf-8-sig"), "filename": b"a.csv", "replace_all": b"true"}
        ),
    ),
    Case(
        "GetImportResults",
        lambda hx: hx.datastore("Shop", "Orders").imports.upsert(FILE, key="Title"),
        [
            lambda job: job.ok,
            (
                PartialFailureError,
                lambda error: (
                    [(e.line, e.message) for e in error.result.errors]
                    == [(3, "Insert ERROR"), (5, "Update ERROR")]
                ),
            ),
            *[lambda job: job.ok] * 3,
        ],
        given=JOB,
        path={"temp_datastore_id": "temp"},
        replies=[None, {}, {"errors": []}],
    ),
    Case(
        "GetQueueList",
        lambda hx: hx.tasks.list(category="ReplaceImportData", stream_id="s", include_ended=True),
        [
            lambda tasks: (
                [(t.id, t.state, t.datastore_id, t.finished_at) for t in tasks]
                == [
                    (
                        "63992393b1ea5632b8bc0566",
                        "done",
                        "63916fb15690efdd69b806b6",
                        datetime(2022, 12, 14, 1, 15, 7, 510_000, UTC),
                    )
                ]
            ),
            lambda tasks: [(t.state, t.finished_at) for t in tasks] == [("queued", None)],
        ],
        sends=lambda request: (
            request.query == {"category": "ReplaceImportData", "stream_id": "s", "all": "true"}
        ),
        replies=[{"q": {"qt_id": "q", "status": {"id": 0}, "finished_at": "0001-01-01T00:00:00Z"}}],
    ),
]
