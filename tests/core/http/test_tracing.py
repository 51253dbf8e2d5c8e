"""What OpenTelemetry's own instrumentation of aiohttp records."""

import socket

import pytest
from opentelemetry.instrumentation.aiohttp_client import AioHttpClientInstrumentor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from hexabase_async import HexabaseError, Retry

SECRET = "hunter2" * 3  # spans quote source lines, so no line may hold it


@pytest.fixture
def traced():
    """Gives all that the spans so far hold, and what a hook would see of each reply, as text."""
    spans, provider, seen = InMemorySpanExporter(), TracerProvider(shutdown_on_exit=False), []
    provider.add_span_processor(SimpleSpanProcessor(spans))

    def hook(span, params):
        reply = getattr(params, "response", None)
        seen.append(f"{params.url} {params.headers} {reply and reply.url}")

    AioHttpClientInstrumentor().instrument(tracer_provider=provider, response_hook=hook)
    yield lambda: "".join([*seen, *(span.to_json() for span in spans.get_finished_spans())])
    AioHttpClientInstrumentor().uninstrument()


def test_a_login_and_a_watch_leave_no_secret_in_a_span(sb, connect, table, traced):
    with connect(hub_url=sb.hub_url).watch(table.seed([{}])):
        pass
    assert sb.hub_url.partition("://")[2] in traced()
    for secret in (sb.password, sb.requests[-1].token):
        assert secret not in traced()


@pytest.mark.parametrize("trouble", ["refused", "not HTTP", "no handshake"])
def test_nor_does_a_hub_that_fails(replay, make_client, traced, trouble):
    async def garbage(request):
        request.transport.write(b"garbage\r\n\r\n")
        raise ConnectionResetError

    replay.on("/userinfo", {"u_id": "me"})
    replay.on("/hub", garbage if trouble == "not HTTP" else b"", 403)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        origin = f"https://127.0.0.1:{mute.getsockname()[1]}"
        hub_url = f"{origin if trouble == 'no handshake' else replay.url}/hub"
        options = {"timeout": 0.5, "retry": Retry(attempts=1)}
        hx = make_client(replay.url, token=SECRET, hub_url=hub_url, **options)
        with pytest.raises(HexabaseError, match="Realtime"), hx.watch("a"):
            pass
    assert "/hub" in traced()
    assert SECRET not in traced()


def test_nor_does_the_id_of_a_password_reset(replay, make_client, traced):
    replay.on("", {}, 404)
    with pytest.raises(HexabaseError, match="404"):
        make_client(replay.url).account.check_password_reset(SECRET)
    assert SECRET in replay.requests[0].query.values()
    assert "/password/validate" in traced()
    assert SECRET not in traced()
