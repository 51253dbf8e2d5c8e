import pickle

import pytest

from hexabase_async import PartialFailureError, ValidationError
from hexabase_async.models.users import Invitee
from hexabase_async.testing import Fault

HEADER = "Email,UserName,Password,GroupDisplayIDs,RoleDisplayIDs,IsDelete\r\n"


@pytest.fixture
def sales(hx):
    return hx.groups.create("営業部", display_id="SALES")


def test_add_list_and_remove(sb, hx, sales, connect):
    added = hx.users.add("user1@example.com", "SALES", name="営業担当", password="first")
    assert (added.account_existed, added.already_member) == (False, False)
    assert connect(email="user1@example.com", password="first").account.get().id == added.user.id
    assert hx.users.add("user1@example.com", hx.groups.tree()).account_existed
    assert [user.id for user in hx.users.list()].count(added.user.id) == 1
    assert [user.id for user in hx.users.list(admin_only=True)] == [hx.account.get().id]
    with pytest.raises(ValidationError, match="not an address"):
        hx.users.remove("user1@example.com", "SALES")
    hx.users.remove(added.user, "SALES")
    assert hx.groups.members("SALES").all() == hx.groups.members_unpaged("SALES") == []


def test_a_failed_invitation_raises_with_those_that_were_made(sb, hx, sales):
    home = hx.workspaces.current().id
    user = hx.users.add("user1@example.com", sales).user
    hx.users.add("user2@example.com", sales, exclusive_w_id=home)
    with pytest.raises(PartialFailureError, match="1 of 2") as caught:
        hx.users.invite([user, "user2@example.com"], send_mail=False)
    error = pickle.loads(pickle.dumps(caught.value))
    assert [problem.reference_id for problem in error.problems] == ["user2@example.com"]
    [made] = error.result
    assert made.confirmation_id not in repr(vars(error))
    hx.users.invite([Invitee("user2@example.com", exclusive_w_id=home)])
    assert [mail.to for mail in sb.outbox] == ["user2@example.com"]


@pytest.mark.parametrize("reply", [[], [{"email": "user1@example.com"}]])
def test_an_address_without_an_answer_is_no_success(sb, hx, reply):
    sb.inject(Fault.status(200, reply), "UserInvite")
    with pytest.raises(PartialFailureError, match="0 of 1"):
        hx.users.invite(["user1@example.com"])
    with pytest.raises(ValidationError, match="must be a list"):
        hx.users.invite("user1@example.com")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp932", "utf-16"])
def test_a_file_as_people_save_it_is_sent_clean(sb, hx, sales, encoding):
    text = "利用者一覧\n\nusername\tEMAIL\tgroupdisplayids\tpassword\n"
    text += "髙橋班の営業担当\t user1@example.com\tSALES\t 007,\n\n"
    hx.users.import_csv(text.encode(encoding))
    row = 'user1@example.com,髙橋班の営業担当," 007,",SALES,,\r\n'
    assert sb.requests[-1].files["file"] == (HEADER + row).encode()
    assert hx.groups.members("SALES").first().name == "髙橋班の営業担当"


def test_another_encoding_or_the_bytes_as_they_are(sb, hx):
    sb.inject(Fault.status(200, {"error": None}), "UserImport", times=2)
    text = HEADER + "user1@example.com,営業担当,,,,\r\n"
    hx.users.import_csv(text.encode(), send_encoding="cp932")
    assert sb.requests[-1].files["file"] == text.encode("cp932")
    hx.users.import_csv(b"\xff anything", send_encoding=None)
    assert sb.requests[-1].files["file"] == b"\xff anything"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user1@example.com,hunter2\n", "no header: line 1"),
        ("Email,Password\n", "no users"),
        ("UserName,Password\na,hunter2\n", "line 1: the column 'Email' is missing"),
        ("Email,Pasword\nuser1@example.com,hunter2\n", "column 'Pasword'.*'Password'"),
        ("Email,Password\nhunter2,user1@example.com\n", "line 2, column 'Email'"),
        ("Email,,UserName\nuser1@example.com,hunter2,a\n", "line 2, column 2"),
        ("Email,Password\nuser1@example.com,hunter2〜\n", "line 2, column 'Password'"),
        ("Email,UserName\nuser1@example.com,〜\n", "line 2, column 'UserName'"),
        ("Email,Password\nuser1@example.com,a\n合計,hunter2\n", "line 3"),
        ("Email,Password\nuser1@example.com,a\nhunter2\n", "line 3 .*not shown"),
        ("Email,Password,UserName\nuser1@example.com,a,b\n※,hunter2\n", "footnote: .not shown"),
    ],
)
def test_a_faulty_file_is_refused_without_showing_a_password(sb, hx, text, message):
    with pytest.raises(ValidationError, match=message) as caught:
        hx.users.import_csv(text.encode(), send_encoding="cp932")
    assert "hunter" not in f"{caught.value} {caught.value.__context__}"
    assert sb.requests == []


def test_an_ambiguous_encoding_is_refused_without_showing_a_password(hx):
    with pytest.raises(ValidationError, match=r"not shown. in cp932.*encoding='cp932'") as caught:
        hx.users.import_csv("Email,Password\nuser1@example.com,ﾊﾟｽﾜ\n".encode("cp932"))
    assert str(caught.value).isascii()
