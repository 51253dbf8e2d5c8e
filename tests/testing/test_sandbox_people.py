def login(api, email, password, status=200, **more):
    reply = api("POST /login", {"email": email, "password": password, **more}, status=status)
    return api.acting_as(reply.get("token"))


def test_tokens(sb, api):
    login(api, sb.email, "wrong", 401)
    second = login(api, sb.email, sb.password)
    second("POST /users/logout")
    second("GET /userinfo", status=401)
    assert api("GET /userinfo")["u_id"] == sb.user_id
    sb.expire_tokens()
    api("GET /userinfo", status=401)


def test_the_workspace_belongs_to_the_user(sb, api, orders):
    staging = sb.add_workspace("Staging")
    twin = sb.add_datastore("Shop", "Orders", {"Title": "text"}, workspace="Staging")
    twin.seed([{"Title": "staging"}])
    api.acting_as(sb.issue_token())(f"POST /workspaces/{staging}/select")
    assert api.titles() == ["staging"]
    by_id = f"POST /applications/{orders.app_id}/datastores/{orders.id}/items"
    api(f"{by_id}/search", {}, status=404)
    assert "no available actions" in api(f"{by_id}/new", {"item": {}}, status=400)["error"]
    sb.select_workspace("Sales")
    assert api.titles() == []


def test_signing_up_and_resetting_a_password(sb, api):
    visitor, email = api.acting_as(None), "user1@example.com"
    visitor("POST /users/registration", {"email": email, "username": "u", "email_template_id": "t"})
    [mail] = sb.outbox
    assert (mail.to, mail.kind) == (email, "registration")
    body = {"confirmation_id": mail.id, "email": email, "password": "one", "workspace": "新規"}
    visitor("POST /users/registration/confirm", body, status=400)
    visitor(f"GET /users/registration/confirm?id={mail.id}")
    user = api.acting_as(visitor("POST /users/registration/confirm", body)["token"])
    assert [w["workspace_name"] for w in user("GET /workspaces")["workspaces"]] == ["新規"]

    assert visitor("POST /users/password/forgot", {"email": "x@example.com"}) == {
        "valid_email": False
    }
    visitor("POST /users/password/forgot", {"email": email})
    reset = {"id": sb.outbox[-1].id, "new_password": "two", "confirm_password": "two"}
    visitor("PUT /users/password/forgot", reset)
    visitor("PUT /users/password/forgot", reset, status=404)
    login(api, email, "one", 401)
    change = {"old_password": "two", "new_password": "three", "confirm_password": "three"}
    login(api, email, "two")("PUT /users/password", change)
    login(api, email, "three")


def test_a_confined_user_needs_the_workspace_id(sb, api):
    user = {"email": "user1@example.com", "exclusive_w_id": sb.workspace_id}
    root = api("GET /groups")["group"]["g_id"]
    api("POST /users", user | {"g_id": root, "no_confirm_email": True, "tmp_password": "p"})
    replies = api("POST /userinvite", {"users": [{"email": user["email"]}, user]})
    assert [reply["stats"] for reply in replies] == [400, 200]
    assert [mail.kind for mail in sb.outbox] == ["invitation"]
    login(api, user["email"], "p", 401)
    login(api, user["email"], "p", exclusive_w_id=sb.workspace_id)


def test_groups_members_and_roles(sb, api, orders):
    top = api(f"POST /workspaces/{sb.workspace_id}/groups", {"name": "部", "display_id": "D"})[
        "group"
    ]["id"]
    team = api(f"POST /groups/{top}", {"name": "課", "display_id": "T"})["group"]["id"]
    rows = "".join(f"user{n}@example.com,T\n" for n in range(101))
    api.upload(
        "/userimport", f"Email,GroupDisplayIDs\n{rows}", current_workspace_id=sb.workspace_id
    )
    assert api(f"GET /groups/{top}/users")["count"] == 0
    page = api(f"GET /groups/{top}/users?recursive=true&total=true")
    assert (page["count"], page["total_members"]) == (100, 101)
    api(f"GET /groups/{top}/users?limit=101", status=400)

    def roles():
        [last] = api(f"GET /groups/{team}/users?page=2")["members"]
        return last["u_id"], [role["role_id"] for role in last["user_roles"]]

    sb.add_role("Shop", "SALES")
    for verb, role, expected in [
        ("PUT", "MEMBER", ["MEMBER"]),
        ("PUT", "ADMIN", ["MEMBER", "ADMIN"]),
        ("POST", "SALES", ["SALES"]),
    ]:
        api(f"{verb} /grouproles/{team}", {"group_roles": [{"app_id": "Shop", "role_id": role}]})
        assert roles()[1] == expected
    grant = {"user_id": roles()[0], "role_id": "MEMBER"}
    api.acting_as(sb.issue_token("user0@example.com"))(
        "POST /applications/Shop/userroles", grant, status=403
    )
    api("POST /applications/Shop/userroles", grant)
    assert roles()[1] == ["MEMBER", "SALES"]
    api("DELETE /applications/Shop/userroles", grant)
    assert roles()[1] == ["SALES"]

    api("DELETE /users", {"g_id": team, "u_id": grant["user_id"]})
    assert api(f"GET /users/all/g/{team}")["totalMembers"] == 100
    api(f"PUT /groups/{top}", {"name": "本部"})
    api(f"DELETE /groups/{team}")
    [node] = api("GET /grouptree")["result"][0]["childGroups"]
    assert (node["name"], node["childGroups"]) == ("本部", [])
