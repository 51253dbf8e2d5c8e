"""The blocking faces of `resources.account`."""

from __future__ import annotations

from ..resources.account.auth import AsyncAuth
from ..resources.account.handle import AsyncAccount
from .facade import Facade, blocking


class Account(Facade[AsyncAccount]):
    """The user's own account."""

    get = blocking(AsyncAccount.get)
    update = blocking(AsyncAccount.update)
    change_password = blocking(AsyncAccount.change_password)
    start_email_change = blocking(AsyncAccount.start_email_change)
    confirm_email_change = blocking(AsyncAccount.confirm_email_change)
    finish_email_change = blocking(AsyncAccount.finish_email_change)
    upload_picture = blocking(AsyncAccount.upload_picture)
    delete_picture = blocking(AsyncAccount.delete_picture)
    read_picture = blocking(AsyncAccount.read_picture)
    download_picture = blocking(AsyncAccount.download_picture)
    start_registration = blocking(AsyncAccount.start_registration)
    confirm_registration = blocking(AsyncAccount.confirm_registration)
    finish_registration = blocking(AsyncAccount.finish_registration)
    start_password_reset = blocking(AsyncAccount.start_password_reset)
    check_password_reset = blocking(AsyncAccount.check_password_reset)
    finish_password_reset = blocking(AsyncAccount.finish_password_reset)


class Auth(Facade[AsyncAuth]):
    """Logging in and out by hand."""

    login = blocking(AsyncAuth.login)
    token_for = blocking(AsyncAuth.token_for)
    logout = blocking(AsyncAuth.logout)
