import pytest

from hexabase_async import DecodeError, F, ValidationError
from hexabase_async.testing import Fault


def test_items_are_typed_filtered_and_paged(sb, hx, table):
    for numbers, page in ([1, 2], 1), ([3], 2), ([1, 2, 3], 0):
        rows = [{"i_id": f"{n:024}", "Total": str(n)} for n in numbers]

        def asks_for_it(request, page=page):
            params = request.json["item_search_params"]
            return page == (params["page"] if params["per_page"] == 2 else 0)

        reply = Fault.status(200, {"item_list": {"items": rows, "totalItems": 3}})
        sb.inject(reply, "GlobalSearch", times=None, when=asks_for_it)
    found = hx.search.items("請求", "Shop", "Orders", where=F("Total") >= 1, page_size=2)
    assert [item["Total"] for item in found] == [1, 2, 3]
    sent = next(r.json for r in sb.requests if r.operation == "GlobalSearch")
    assert sent["item_search_params"]["conditions"][0]["id"] == "Total"
    assert hx.search.items("請求", "Shop", "Orders", where=F("Total").in_([])).all() == []


def test_a_reply_without_the_items_is_not_an_empty_result(sb, hx, table):
    sb.inject(Fault.status(200, {"search_result": []}), "GlobalSearch")
    with pytest.raises(DecodeError, match="GlobalSearch"):
        hx.search.items("請求", "Shop", "Orders").all()


@pytest.mark.parametrize(
    "options", [{"query": " "}, {"category": "item"}, {"datastore": "Orders"}, {"field": "Title"}]
)
def test_bad_input_is_refused(sb, hx, options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        hx.search.text(**{"query": "請求", **options})
    assert sb.requests == []


def test_saved_queries_of_one_datastore(sb, hx, table, customers):
    saved = [{"q_id": "a", "datastoreId": table.id}, {"q_id": "b", "datastoreId": customers.id}]
    sb.inject(Fault.status(200, saved), "GetUserQueries")
    assert [query.id for query in hx.search.saved_queries("Shop", "Orders")] == ["a"]
