"""Signing up, passwords, and the caller's own profile."""

import secrets

from .._routing import Call, Routes
from .._wire import ApiError, Json, Reply, flags, format_instant, invalid, not_found, texts
from .._world import Mail, StoredUser, StoredWorkspace, Ticket, World

routes = Routes()

_RESET_KEYS = texts(
    "email host root_path query_params email_templates_id sender_address exclusive_w_id"
)


@routes.add(
    "UserRegistration",
    "POST /users/registration",
    auth=False,
    body={
        "additional_info": dict,
        **texts("email username email_template_id sender_address"),
        **texts("registration_domain hostname protocol registration_path"),
    },
    required="email username",
)
def user_registration(call: Call) -> Json:
    body = call.body
    if "email_template_id" not in body and not {"registration_domain", "hostname"} <= set(body):
        raise invalid("send email_template_id, or both registration_domain and hostname")
    user = call.world.find_user(body["email"]) or StoredUser(body["email"], body["username"])
    if user.password is not None:
        raise invalid(f"{user.email} is already registered")
    ref = new_confirmation(call.world, user)
    call.world.outbox.append(Mail(user.email, "registration", ref))
    return {"confirmation_id": ref, "email": user.email, "status": 200}


@routes.add(
    "ConfirmRegistration",
    "GET /users/registration/confirm",
    auth=False,
    query={"id": str},
    required="id",
)
def confirm_registration(call: Call) -> Json:
    ticket = _ticket(call.world.confirmations, call.query["id"])
    already, ticket.opened = ticket.opened, True
    return {
        "user": {
            "confirmation_id": call.query["id"],
            "confirmed": already,
            "email": ticket.user.email,
            "id": ticket.user.id,
            "isElapsed": False,
            "username": ticket.user.name,
        }
    }


@routes.add(
    "RegisterUser",
    "POST /users/registration/confirm",
    auth=False,
    body={
        "additional_info": dict,
        **texts("confirmation_id email password username workspace"),
        **texts("sender_address conf_email_template_id"),
        **flags("send_password_to_email confirm_email_ack"),
    },
    required="confirmation_id email password",
)
def register_user(call: Call) -> Json:
    body, world = call.body, call.world
    ticket = _ticket(world.confirmations, body["confirmation_id"])
    if not ticket.opened:
        raise invalid("call ConfirmRegistration first")
    if body["email"] != ticket.user.email:
        raise invalid("email is not the address that this confirmation was sent to")
    del world.confirmations[body["confirmation_id"]]
    user = world.add_user(ticket.user)
    user.password, user.name = body["password"], body.get("username", user.name)
    if "workspace" in body or not user.workspace:
        world.workspaces.append(workspace := StoredWorkspace(body.get("workspace") or user.name))
        workspace.admit(user)
        workspace.admins.add(user)
    return {"token": world.issue_token(user)}


@routes.add(
    "ForgotPassword",
    "POST /users/password/forgot",
    auth=False,
    body=_RESET_KEYS,
    required="email",
)
def forgot_password(call: Call) -> Json:
    user = call.world.find_user(call.body["email"])
    if not user or user.exclusive_w_id not in (None, call.body.get("exclusive_w_id")):
        return {"valid_email": False}
    _mail_reset(call.world, user)
    return {"valid_email": True}


@routes.add("ResetUserPassword", "POST /users/password/reset", body=_RESET_KEYS, required="email")
def reset_user_password(call: Call) -> None:
    if call.user not in call.workspace.admins:
        raise ApiError(403, {"error": "only an administrator may", "error_code": "NO_PRIVILEGES"})
    if "email_templates_id" in call.body and "host" not in call.body:
        raise invalid("email_templates_id requires host")
    user = call.world.find_user(call.body["email"])
    if not (user and call.workspace.has(user)):
        raise not_found("the user is not found")
    _mail_reset(call.world, user)


def _mail_reset(world: World, user: StoredUser) -> None:
    ticket = Ticket(user)
    world.resets[ticket.id] = ticket
    world.outbox.append(Mail(user.email, "password_reset", ticket.id))


@routes.add(
    "ValidatePassword", "GET /users/password/validate", auth=False, query={"id": str}, required="id"
)
def validate_password(call: Call) -> Json:
    ticket = _ticket(call.world.resets, call.query["id"])
    created_at = format_instant(ticket.created_at)
    return {
        "id": ticket.id,
        "accessed": True,
        "created_at": created_at,
        "isElapsed": False,
        "updated_at": created_at,
    }


@routes.add(
    "SetNewPassword",
    "PUT /users/password/forgot",
    auth=False,
    body={
        **texts("new_password confirm_password id sender_address sender_name email_templates_id"),
        **flags("send_password_to_email no_confirm_email"),
    },
    required="new_password confirm_password id",
)
def set_new_password(call: Call) -> Reply:
    _change_password(_ticket(call.world.resets, call.body["id"]).user, call.body)
    del call.world.resets[call.body["id"]]
    return Reply()


@routes.add(
    "SetPassword",
    "PUT /users/password",
    body=texts("old_password new_password confirm_password"),
    required="old_password new_password confirm_password",
)
def set_password(call: Call) -> Json:
    if call.body["old_password"] != call.user.password:
        raise invalid("old_password is wrong")
    _change_password(call.user, call.body)
    return {"error": None}


@routes.add(
    "UpdateUserInfo",
    "PUT /userinfo",
    body=texts("user_id username email user_code"),
    required="user_id",
)
def update_user_info(call: Call) -> Json:
    body, user = call.body, call.user
    if body["user_id"] != user.id or body.get("email", user.email) != user.email:
        raise invalid("user_id and email must be the caller's present ones")
    if "username" not in body:
        raise invalid("send the present username to keep it: Hexabase may blank it otherwise")
    user.name, user.user_code = body["username"], body.get("user_code", user.user_code)
    call.world.touch()
    return {"error": None}


def new_confirmation(world: World, user: StoredUser) -> str:
    ref = secrets.token_hex(35)
    world.confirmations[ref] = Ticket(user)
    return ref


def _ticket(tickets: dict[str, Ticket], ref: str) -> Ticket:
    if ref not in tickets:
        raise not_found("the id is unknown, or was already used")
    return tickets[ref]


def _change_password(user: StoredUser, body: Json) -> None:
    if not body["new_password"] or body["new_password"] != body["confirm_password"]:
        raise invalid("new_password cannot be empty, and confirm_password must equal it")
    user.password = body["new_password"]
