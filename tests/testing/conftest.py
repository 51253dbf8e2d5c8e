"""The sandbox is tested over plain HTTP, so that it and the client cannot share a mistake."""

import pytest
import requests

from hexabase_async.testing import Field, Sandbox


class Api:
    """One user's requests. A path without a leading slash is under the Orders datastore."""

    def __init__(self, sb, session, token):
        self.sb, self.session, self.token = sb, session, token
        self.replies = []

    def acting_as(self, token):
        other = Api(self.sb, self.session, token)
        other.replies = self.replies
        return other

    def send(self, request_line, json=None, **more):
        method, path = request_line.split()
        if not path.startswith("/"):
            path = f"/applications/Shop/datastores/Orders/{path}"
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        more = {"timeout": 10, **more, "headers": headers | more.get("headers", {})}
        reply = self.session.request(method, f"{self.sb.url}/api/v0{path}", json=json, **more)
        self.replies.append(reply)
        return reply

    def __call__(self, request_line, json=None, *, status=200, **more):
        reply = self.send(request_line, json, **more)
        assert reply.status_code == status, reply.text
        return reply.json() if reply.content else None

    def upload(self, path, content, *, status=200, **form):
        form = {"filename": "請求書 (1).csv", **form}
        return self(f"POST {path}", status=status, data=form, files={"file": ("f", content)})

    def search(self, *conditions, **body):
        body = {"conditions": list(conditions), "use_display_id": True, **body}
        return self("POST items/search", body)

    def titles(self, *conditions, **body):
        return [row["title"] for row in self.search(*conditions, **body)["items"]]

    def field(self, display_id):
        fields = self("GET fields")["fields"].values()
        return next(field for field in fields if field["display_id"] == display_id)

    def option(self, display_id, label):
        return next(
            o["option_id"] for o in self.field(display_id)["options"] if o["value"] == label
        )


@pytest.fixture
def sb():
    with Sandbox() as sandbox:
        yield sandbox


@pytest.fixture
def api(sb):
    with requests.Session() as session:
        session.trust_env = False
        yield Api(sb, session, sb.issue_token())


@pytest.fixture
def customers(sb):
    return sb.add_datastore("Shop", "Customers", {"Name": "text"})


@pytest.fixture
def orders(sb, customers):
    return sb.add_datastore(
        "Shop",
        "Orders",
        {
            "Title": "text",
            "Total": "number",
            "Due": "date",
            "At": "datetime",
            "Files": "file",
            "Owner": "users",
            "No": "autonum",
            "Kind": Field("select", name="区分", options=["通常", "至急"]),
            "Tags": Field("checkbox", options={"Gift": "ギフト", "AB": "A,B"}),
            "Customer": Field("dslookup", lookup=customers),
            "Double": Field("calc", formula=lambda row: row["Total"] * 2),
            "Status": Field("status", options={"Open": "受付", "Done": "完了"}),
        },
    )
