import pickle

import pytest

from hexabase_async import (
    AuthenticationError,
    HexabaseError,
    OutcomeUnknownError,
    ValidationError,
)
from hexabase_async.testing import Fault
from tests.support import eventually, together

SECRET = "s3cr3t/id"


def logins(sb, key="password"):
    return [r.json.get(key) for r in sb.requests if r.operation == "Login"]


def test_sign_up_needs_no_credentials(sb, make_client):
    hx = make_client(sb.url)
    started = hx.account.start_registration(
        "user1@example.com", "営業担当", domain="example.com", hostname="app.example.com"
    )
    confirmed = hx.account.confirm_registration(started.confirmation_id)
    assert started.confirmation_id not in repr((started, confirmed))
    token = hx.account.finish_registration(
        started.confirmation_id, email=confirmed.email, password="first", new_workspace="新規"
    )
    me = hx.with_token(token).account.get()
    assert (me.id, me.name) == (confirmed.user_id, "営業担当")
    assert pickle.loads(pickle.dumps(me)) == me


def test_a_registration_that_fails_inside_a_200_raises(replay, make_client):
    replay.on("/registration", {"status": 400, "confirmation_id": ""})
    account = make_client(replay.url).account
    with pytest.raises(ValidationError, match="domain and hostname"):
        account.start_registration("user1@example.com", "user1", domain="example.com")
    with pytest.raises(ValidationError, match="status 400"):
        account.start_registration("user1@example.com", "user1", template_id="t")


@pytest.mark.parametrize("method", ["confirm_registration", "confirm_email_change"])
def test_a_link_may_redirect_or_expire_and_is_never_resent(replay, make_client, method):
    confirm = getattr(make_client(replay.url).account, method)
    replay.on("", b"", 302, headers={"Location": "/page"})
    assert confirm(SECRET) is None
    replay.on("", {"user": {"id": "u", "isElapsed": True}})
    with pytest.raises(ValidationError, match="expired"):
        confirm(SECRET)
    replay.on("", b"", 503)
    with pytest.raises(OutcomeUnknownError):
        confirm(SECRET)
    assert len(replay.requests) == 3


@pytest.mark.parametrize("status", [200, 404])
def test_an_echoed_id_is_masked(replay, make_client, caplog, status):
    caplog.set_level("DEBUG", "hexabase_async")
    replay.on("", {"error": f"no {SECRET} at /s3cr3t%2Fid"}, status)
    account = make_client(replay.url, token="token").account
    for call in (
        account.confirm_registration,
        account.confirm_email_change,
        account.check_password_reset,
        lambda id: account.finish_password_reset(id, "new"),
    ):
        with pytest.raises(HexabaseError, match=r"no \*\*\*") as caught:
            call(SECRET)
        assert "s3cr3t" not in f"{caught.value!r} {vars(caught.value)} {caplog.text}"


def test_a_reset_of_its_own_password_revives_a_rejected_client(sb, connect):
    hx = connect(password="forgotten")
    with pytest.raises(AuthenticationError):
        hx.account.get()
    assert hx.account.start_password_reset(sb.email) is True
    assert not hx.account.check_password_reset(sb.outbox[-1].id).expired
    hx.account.finish_password_reset(sb.outbox[-1].id, "new")
    hx.account.get()
    assert logins(sb) == ["forgotten", "new"]


def test_a_reset_for_someone_else_leaves_the_credentials(sb, hx):
    sb.add_user("user1@example.com")
    assert hx.account.start_password_reset("nobody@example.com") is False
    hx.account.start_password_reset("user1@example.com")
    hx.account.finish_password_reset(sb.outbox[-1].id, "theirs")
    hx.account.get()
    assert logins(sb) == [sb.password]


def test_a_password_change_renews_the_token_first_and_is_followed(sb, hx):
    old = sb.password
    hx.account.get()
    sb.expire_tokens()
    hx.account.change_password(old, "new")
    sb.expire_tokens()
    hx.account.get()
    assert logins(sb) == [old, old, "new"]


def test_a_token_that_dies_during_the_change_waits_for_the_new_password(sb, hx):
    old = sb.password
    sb.inject(Fault.delay(0.2), "SetPassword")

    def meanwhile():
        eventually(lambda: sb.count("SetPassword"))
        sb.inject(Fault.status(401), "GetWorkspaces")
        return hx.workspaces.list()[0].name

    assert together(lambda: hx.account.change_password(old, "new"), meanwhile) == [None, "Sales"]
    assert logins(sb) == [old, "new"]


@pytest.mark.parametrize("status", [400, 401])
def test_a_wrong_old_password_is_sent_once(sb, hx, status):
    sb.inject(Fault.status(status), "SetPassword")
    with pytest.raises((ValidationError, AuthenticationError)):
        hx.account.change_password("wrong", "new")
    sb.expire_tokens()
    hx.account.get()
    assert sb.count("SetPassword") == 1
    assert logins(sb) == [sb.password] * 2


@pytest.mark.parametrize("applied", [True, False])
def test_after_an_unknown_outcome_each_password_is_tried_once(sb, hx, applied):
    old = sb.password
    sb.inject(Fault.drop_reply() if applied else Fault.drop_request(), "SetPassword")
    with pytest.raises(OutcomeUnknownError):
        hx.account.change_password(old, "new")
    for _ in range(2):
        sb.expire_tokens()
        hx.account.get()
    assert logins(sb) == ([old, "new", "new"] if applied else [old, "new", old, old])


def test_update_keeps_the_name_and_follows_the_user_code(sb, connect):
    sb.add_user("user1@example.com", password="pw", name="営業担当", user_code="A1")
    hx = connect(user_code="A1", password="pw")
    sb.inject(Fault.expire_tokens(), "UpdateUserInfo")
    hx.account.update(user_code="B2")
    sb.expire_tokens()
    assert hx.account.get().name == "営業担当"
    assert logins(sb, "user_code") == ["A1", "A1", "B2"]


def test_logins_follow_a_new_address(replay, make_client):
    replay.on("/login", {"token": "token"})
    replay.on("/users/email", {"error": None, "confirmation_id": SECRET})
    replay.on("/confirmations", {})
    hx = make_client(replay.url, email="old@example.com", password="pw")
    assert hx.account.start_email_change("new@example.com", send_mail=False) == SECRET
    hx.account.finish_email_change(SECRET, email="new@example.com")
    hx.auth.login()
    assert replay.requests[-1].json == {"email": "new@example.com", "password": "pw"}


def test_pictures(replay, make_client, tmp_path):
    replay.on("/userinfo", {"u_id": "u1"})
    replay.on("/profilepic", {"error": None})
    replay.on("/profilepic/u1", b"\x89PNG")
    account = make_client(replay.url, token="token").account
    with pytest.raises(ValidationError, match="5,242,880"):
        account.upload_picture(bytes(5_242_881), filename="顔.png")
    assert replay.requests == []
    assert account.download_picture(tmp_path / "顔.png").read_bytes() == b"\x89PNG"
    account.upload_picture(tmp_path / "顔.png")
    assert b"Content-Type: image/png\r\n\r\n\x89PNG" in replay.requests[-1].content
    account.upload_picture(b"GIF", filename="顔", content_type="image/gif")
    assert b"Content-Type: image/gif\r\n\r\nGIF" in replay.requests[-1].content
