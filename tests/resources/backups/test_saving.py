import json

import pytest

from hexabase_async import ConflictError, HexabaseError, NotFoundError, ValidationError
from hexabase_async.testing import Fault


def tree(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_backup_has_the_schema_the_items_and_the_files(sb, old, tmp_path):
    seen = []
    result = old.hx.backup("Shop", tmp_path, on_progress=lambda *both: seen.append(both))
    assert (result.items, result.files) == ({"Orders": 3, "Customers": 3, "Empty": 0}, 1)
    assert seen == [(3, 6), (6, 6)]
    manifest = json.loads((tmp_path / "manifest.json").read_bytes())
    fields = {field["display_id"]: field for field in manifest["datastores"][0]["fields"]}
    assert [option["label"] for option in fields["Status"]["options"]] == ["受付", "完了"]
    assert fields["Customer"]["lookup_datastore_id"] == old.customers.id
    assert (manifest["version"], manifest["users"][0]["email"]) == (1, sb.email)
    assert [path.read_bytes() for path in tmp_path.rglob("見積.pdf")] == [b"pdf"]


def test_only_a_whole_backup_replaces_the_last_one(sb, old, folder):
    before = tree(folder)
    sb.inject(Fault.status(400), "GetFile", times=None)
    with pytest.raises(HexabaseError):
        old.hx.backup("Shop", folder)
    assert tree(folder) == before
    sb.clear_faults()
    (folder / "data-0123456789abcdef").mkdir()  # as a run that was killed leaves it
    (folder / "data-mine").mkdir()
    old.hx.backup("Shop", folder)
    assert tree(folder) != before
    assert len(list(folder.glob("data-*"))) == 2
    assert (folder / "data-mine").exists()


def test_a_backup_is_not_replaced_by_something_less(sb, old, folder):
    sb.add_datastore("Other", "T", {"Code": "text"})
    with pytest.raises(ValidationError, match="another application, 'Shop'"):
        old.hx.backup("Other", folder)
    with pytest.raises(ValidationError, match="with items"):
        old.hx.backup("Shop", folder, schema_only=True)
    (folder / "manifest.json").write_text("{}")
    with pytest.raises(ValidationError, match="some other file"):
        old.hx.backup("Shop", folder)


def test_an_application_of_the_same_name_does_not_replace_a_backup(new, folder):
    before = tree(folder)
    with pytest.raises(ValidationError, match="same name but is in another workspace"):
        new.hx.backup("Shop", folder)
    assert tree(folder) == before


def test_two_backups_do_not_share_a_folder(old, tmp_path, connect):
    def again(done, total):
        other.backup("Shop", tmp_path)

    other = connect()
    with pytest.raises(ConflictError, match="another backup"):
        old.hx.backup("Shop", tmp_path, on_progress=again)


def test_the_schema_alone_has_no_business_data_and_does_not_change(sb, old, tmp_path):
    old.hx.backup("Shop", tmp_path, schema_only=True)
    [(path, content)] = tree(tmp_path).items()
    old.hx.backup("Shop", tmp_path, schema_only=True)
    assert path.read_bytes() == content
    assert sb.email.encode() not in content
    assert sum(old.hx.restore(tmp_path, "Shop").created.values()) == 0


@pytest.mark.parametrize("status", [403, 404])
def test_missing_files_can_be_skipped(sb, old, build, tmp_path, status):
    for operation in ("GetFile", "GetRestrictedFile"):
        sb.inject(Fault.status(status), operation, times=None)
    with pytest.raises(HexabaseError, match=r"見積.pdf.*missing_files='skip'"):
        old.hx.backup("Shop", tmp_path)
    with pytest.raises(ValidationError, match="no finished backup"):
        old.hx.restore(tmp_path, "Shop")
    [missing] = old.hx.backup("Shop", tmp_path, missing_files="skip").missing_files
    assert (missing.datastore, missing.field, missing.name) == ("Orders", "Files", "見積.pdf")
    new = build("Copy")
    assert "lacks are not restored: 1" in new.connect().restore(tmp_path, "Shop").notes[-1]
    assert [row["Files"] for row in new.orders.rows()] == [None] * 3


def test_an_option_that_is_renamed_meanwhile_is_a_conflict(old, tmp_path, connect):
    orders = connect().datastore("Shop", "Orders")

    def rename(done, total):
        orders.schema.update_options("Kind", {"Rush": "特急"})

    with pytest.raises(ConflictError, match="renamed or deleted"):
        old.hx.backup("Shop", tmp_path, on_progress=rename)


def test_wrong_arguments_are_refused(old, tmp_path):
    with pytest.raises(ValidationError, match="'raise' or 'skip'"):
        old.hx.backup("Shop", tmp_path, missing_files="ignore")
    with pytest.raises(NotFoundError, match="Did you mean 'Shop'"):
        old.hx.backup("Shoop", tmp_path)
    assert tree(tmp_path) == {}
