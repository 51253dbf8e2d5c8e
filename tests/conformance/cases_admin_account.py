"""Logging in, and the user's own account."""

from datetime import UTC, datetime

from hexabase_async import ValidationError
from tests.conformance.harness import USER_ID, Case

EMAIL = "user1@example.com"
SENDER = {"sender_address": "noreply@example.com"}
MAIL = {"template_id": "t", "sender_name": "窓口", "send_mail": False, **SENDER}


def nothing(result):
    return result is None


def is_profile(me):
    [role] = me.roles
    return (me.id, me.name, me.email, me.workspace_id, me.is_admin) == (
        ("5c5fa7aa84f4be4250aaee25", "user1", EMAIL, "582b26d7fb90a15e0c24ad80", True)
    ) and (role.display_id, role.name, role.app_display_id) == ("Manager1", "部長", "xxSystem")


def is_reset(reset):
    return (reset.id, reset.opened, reset.expired, reset.created_at) == (
        ("5e1484d4aeae8e202819528d", True, False, datetime(2020, 1, 7, 13, 17, 8, 10_000, UTC))
    )


def is_token(token):
    return token == "example-token-0123456789abcdef"


CASES = [
    Case(
        "Login",
        lambda hx: hx.auth.login(user_code="A1", password="pw", exclusive_w_id="w"),
        [is_token],
        client={},
    ),
    Case("Logout", lambda hx: hx.auth.logout(), [nothing]),
    Case(
        "GetUserInfo",
        lambda hx: hx.account.get(),
        [
            lambda me: (
                is_profile(me)
                and (me.user_code, me.last_login_at)
                == ("user_code1", datetime(2022, 10, 19, 2, 48, 30, tzinfo=UTC))
            ),
            lambda me: (
                is_profile(me)
                and [(g.display_id, g.name) for g in me.groups] == [("1101", "営業１課")]
            ),
            lambda me: is_profile(me) and me.groups == (),
        ],
    ),
    Case(
        "UpdateUserInfo",
        lambda hx: hx.account.update(user_code="B2"),
        [nothing],
        sends=lambda r: (
            r.json == {"user_id": USER_ID, "username": "user1", "email": EMAIL, "user_code": "B2"}
        ),
    ),
    Case(
        "UserRegistration",
        lambda hx: hx.account.start_registration(
            EMAIL,
            "user1",
            domain="example.com",
            hostname="app.example.com",
            protocol="https",
            path="welcome",
            template_id="t",
            additional_info={"部署": "営業"},
            **SENDER,
        ),
        [lambda started: started.confirmation_id.startswith("c0nf") and started.email == EMAIL],
        client={},
        sends=lambda r: len(r.json) == 9,
    ),
    Case(
        "ConfirmRegistration",
        lambda hx: hx.account.confirm_registration("id"),
        [
            lambda c: (
                (c.user_id, c.email, c.registered) == ("5e8ffd39d4b3e00006344d1e", EMAIL, False)
            )
        ],
        client={},
    ),
    Case(
        "RegisterUser",
        lambda hx: hx.account.finish_registration(
            "id",
            email=EMAIL,
            password="pw",
            name="user1",
            new_workspace="新規",
            additional_info={},
            send_completion_mail=True,
            send_notification=True,
            notification_template_id="t",
            **SENDER,
        ),
        [is_token],
        client={},
        sends=lambda r: len(r.json) == 10,
    ),
    Case(
        "ForgotPassword",
        lambda hx: hx.account.start_password_reset(
            EMAIL,
            host="https://app.example.com",
            path="reset",
            query="a=1",
            template_id="t",
            exclusive_w_id="w",
            **SENDER,
        ),
        [lambda known: known is True],
        client={},
        sends=lambda r: len(r.json) == 7,
    ),
    Case(
        "ValidatePassword",
        lambda hx: hx.account.check_password_reset("id"),
        [is_reset, is_reset],
        client={},
    ),
    Case(
        "SetNewPassword",
        lambda hx: hx.account.finish_password_reset("id", "new", send_completion_mail=True, **MAIL),
        [nothing],
        client={},
        sends=lambda r: len(r.json) == 8 and r.json["confirm_password"] == "new",
    ),
    Case(
        "SetPassword",
        lambda hx: hx.account.change_password("old", "new"),
        [nothing],
        sends=lambda r: (r.json["old_password"], r.json["confirm_password"]) == ("old", "new"),
    ),
    Case("UpdateUserEmailRequest", lambda hx: hx.account.start_email_change(EMAIL), [nothing]),
    Case(
        "ConfirmUserEmail",
        lambda hx: hx.account.confirm_email_change("id"),
        [lambda c: (c.email, c.new_email) == ("old@example.com", "new@example.com")],
        client={},
        path={"confirmation_id": "id"},
    ),
    Case(
        "UpdateUserEmail", lambda hx: hx.account.finish_email_change("id", email=EMAIL), [nothing]
    ),
    Case(
        "UploadUserProfilePicture",
        lambda hx: hx.account.upload_picture(b"GIF89a", filename="顔.gif"),
        [
            nothing,
            (ValidationError, lambda error: "not supported" in str(error)),
            (ValidationError, lambda error: "reduce the file size" in str(error)),
        ],
        sends=lambda r: r.form == {"file": b"GIF89a"},
    ),
    Case(
        "DeleteUserProfilePicture",
        lambda hx: hx.account.delete_picture(),
        [nothing, (ValidationError, lambda error: "does not exist" in str(error))],
    ),
    Case(
        "GetUserProfilePicture",
        lambda hx: hx.account.read_picture(USER_ID),
        [lambda picture: picture == b"GIF89a"],
        client={},
        path={"user_id": USER_ID},
        replies=[b"GIF89a"],
    ),
]
