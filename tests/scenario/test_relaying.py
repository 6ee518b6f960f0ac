"""Whatever client and origin say to each other gets through, in order and at once."""

import pytest
from weirlab.host import wait_for
from weirlab.network import ORIGIN

from actors.connection import Cut, chunk
from actors.lab import noise
from actors.origin import FRESH

CHUNKED = {"Transfer-Encoding": "chunked"}


def echo_after_end(connection):
    """Answers only once the other side has half-closed."""
    connection.send(connection.read_to_end()[::-1])


def test_another_protocol_with_the_client_first(lab):
    lab.origin.speak(echo_after_end)
    for message in (b"\x16\x03\x01" + noise(3 << 20), b"SSH-2.0-client\r\n", b"GET /\r\n", b"G"):
        connection = lab.client.tunnel()
        connection.send(message)
        connection.finish()
        assert connection.read_to_end() == message[::-1]


def test_another_protocol_with_the_server_first(lab):
    heard = []

    @lab.origin.speak
    def greeter(connection):
        connection.send(b"220 ready\r\n")
        connection.finish()
        heard.append(connection.read_to_end())

    connection = lab.client.tunnel()
    assert connection.read_to_end() == b"220 ready\r\n"
    connection.send(b"GET / HTTP/1.1\r\n\r\n")
    connection.finish()
    assert wait_for(lambda: heard, "the client's bytes") == [b"GET / HTTP/1.1\r\n\r\n"]


def test_a_reset_crosses_a_tunnel_as_a_reset(lab):
    lab.origin.speak(lambda connection: connection.read(1) and connection.reset())
    connection = lab.client.tunnel()
    connection.send(b"\0")
    with pytest.raises(ConnectionResetError):
        connection.read_to_end()


@pytest.mark.modes("bridge", "router")
def test_a_client_that_only_connected_early_still_gets_a_hit(lab):
    lab.origin.serve("/")
    lab.client.get("/")
    early = lab.client.connect()
    wait_for(lambda: len(lab.origin.connections) == 2, "Weir to listen for a greeting")
    assert early.get("/").hit


def test_upgrade_with_data_right_behind_both_heads(lab):
    upgrade = {"Connection": "Upgrade", "Upgrade": "other"}

    @lab.origin.script("/")
    def switch(connection, request):
        connection.send(b"HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: other\r\n\r\nat once;")
        echo_after_end(connection)
        connection.close()

    connection = lab.client.connect()
    connection.send(connection.head("GET", "/", upgrade) + b"early ")
    answer = connection.response()
    assert (answer.status, answer["upgrade"], answer["connection"]) == (101, "other", "Upgrade")
    connection.send(b"late")
    connection.finish()
    assert connection.read_to_end() == b"at once;" + b"early late"[::-1]
    assert lab.origin.seen[0]["upgrade"] == "other"


def test_100_continue_comes_before_the_body_is_sent(lab):
    @lab.origin.script("/")
    def willing(connection, request):
        connection.send(b"HTTP/1.1 100 Continue\r\n\r\n")
        connection.answer(connection.read_body(request).body)

    connection = lab.client.connect().ask("PUT", "/", {"Expect": "100-continue", "Content-Length": 4})
    assert connection.read_head().status == 100
    connection.send(b"data")
    assert connection.response().body == b"data"


def test_early_hints_come_at_once_and_are_not_stored(lab):
    gate = lab.origin.gate()

    @lab.origin.script("/")
    def hinting(connection, request):
        connection.send(b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n" * 20)
        gate.pass_through()
        connection.answer(b"page", FRESH)

    connection = lab.client.connect().ask("GET", "/")
    assert [connection.read_head()["link"] for _ in range(20)] == ["</a.css>"] * 20
    gate.set()
    assert connection.response().body == b"page"
    hit = connection.get("/")
    assert hit.hit and not hit.interim and hit["link"] is None


def test_a_refusal_comes_before_the_upload_ends(lab):
    gate = lab.origin.gate()
    lab.origin.script("/")(lambda connection, request: connection.answer(b"too big", status=413) or gate.pass_through())
    connection = lab.client.connect().ask("PUT", "/", {"Content-Length": 1 << 30})
    connection.send(bytes(10_000))
    answer = connection.response()
    assert (answer.status, answer.body, answer["connection"]) == (413, b"too big", "close")


def test_an_upload_goes_on_after_an_early_answer(lab):
    lab.origin.script("/")(lambda connection, request: connection.answer(b"go on") or connection.read_body(request))
    connection = lab.client.connect().ask("PUT", "/", {"Content-Length": 1 << 20})
    assert connection.response().body == b"go on"
    connection.send(noise(1 << 20))
    wait_for(lambda: lab.origin.seen[0].body == noise(1 << 20), "the rest of the upload")


def test_chunks_flow_as_they_come_and_trailers_follow(lab):
    @lab.origin.script("/")
    def echo(connection, request):
        connection.send_head(CHUNKED | {"Trailer": "Sum"})
        connection.send(connection.read(len(chunk(b"one"))))
        connection.send(b"0\r\n" + connection.read_body(request).trailers + b"\r\n")

    connection = lab.client.connect().ask("POST", "/", CHUNKED)
    connection.send(chunk(b"one"))
    head = connection.read_head()
    assert connection.read(len(chunk(b"one"))) == chunk(b"one")
    connection.send(b"0\r\nSum: 3\r\n\r\n")
    assert connection.read_body(head).trailers == b"Sum: 3\r\n"


def test_http_1_0(lab):
    lab.origin.script("/")(
        lambda connection, request: connection.send(
            b"HTTP/1.1 103 Hints\r\n\r\n"
            b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nTransfer-Encoding: chunked\r\n\r\n"
            + chunk(b"old")
            + chunk(b"")
        )
    )
    miss = lab.client.get("/", version="1.0")
    assert (miss.body, miss["transfer-encoding"], miss.interim) == (b"old", None, [])
    connection = lab.client.connect()
    assert connection.get("/", {"Connection": "keep-alive"}, version="1.0")["connection"] == "keep-alive"
    assert connection.get("/", version="1.0").hit
    assert connection.read_to_end() == b""


def test_no_host(lab):
    lab.origin.serve("/")
    answers = [lab.client.get("/", {"Host": None}, version="1.0") for _ in range(2)]
    assert [(answer.body, answer.hit) for answer in answers] == [(b"hello", False), (b"hello", True)]
    assert lab.origin.seen[0]["host"] == ("origin.test" if lab.mode == "none" else None)


def test_pipelined_requests_are_answered_in_order(lab):
    gate = lab.origin.gate()
    lab.origin.serve("/hit", b"hit")
    lab.origin.serve("/slow", b"slow", gate=gate)
    lab.origin.script("/post")(lambda connection, request: connection.answer(connection.read_body(request).body))
    connection = lab.client.connect()
    connection.get("/hit")
    connection.send(
        connection.head("GET", "/slow")
        + connection.head("GET", "/hit")
        + connection.head("POST", "/post", CHUNKED)
        + chunk(b"posted")
        + chunk(b"")
        + b"\r\n"
        + connection.head("HEAD", "/hit")
        + connection.head("GET", "/hit") * 300
    )
    wait_for(lambda: lab.origin.requests("/slow"), "the slow request")
    gate.set()
    assert [connection.response().body for _ in range(3)] == [b"slow", b"hit", b"posted"]
    assert connection.response("HEAD")["content-length"] == "3"
    assert {connection.response().body for _ in range(300)} == {b"hit"}


def test_odd_targets_reach_the_origin_as_written_and_are_cached_apart(lab):
    targets = ["/b", "//b", "/a/../b", "/%62", "/%zz%", "/caf\xc3\xa9", "/b?", "/b?a=%00&[]|{}"]
    for target in targets:
        lab.origin.serve(target, target.encode())
    for expected_hit in (False, True):
        for target in targets:
            answer = lab.client.get(target)
            assert (answer.body, answer.hit) == (target.encode(), expected_hit)


@pytest.mark.parametrize(
    "expires",
    ["Fri, 01 Jan 2049 00:00:00 GMT", "Friday, 01-Jan-49 00:00:00 GMT", "Fri Jan  1 00:00:00 2049"],
    ids=["imf", "rfc850", "asctime"],
)
def test_odd_case_and_old_dates_cache_as_the_clean_form_does(lab, expires):
    lab.origin.serve("/", headers={"eXpIrEs": expires})
    lab.client.get("/", {"x-oDD": "Case"}, host="ORIGIN.Test:80")
    assert b"\r\nHost: ORIGIN.Test:80\r\nx-oDD: Case\r\n" in lab.origin.seen[0].head
    assert lab.client.get("/").hit


def test_unknown_methods_and_hop_by_hop_fields(lab):
    lab.origin.serve("/", headers={"Connection": "x-hop", "X-Hop": "1", "Keep-Alive": "timeout=5", "X-End": "2"})
    answer = lab.client.request(
        "FROBNICATE", "/", {"Connection": "x-mine", "X-Mine": "1", "Proxy-Authorization": "x"}, b"x"
    )
    assert (answer["x-hop"], answer["keep-alive"], answer["x-end"], answer.cache_status["fwd"]) == (
        None,
        None,
        "2",
        "method",
    )
    seen = lab.origin.seen[0]
    assert (seen.line, seen["x-mine"], seen["proxy-authorization"]) == ("FROBNICATE / HTTP/1.1", None, None)


def test_a_response_with_a_length_and_chunks_is_framed_one_way_and_not_cached(lab):
    lab.origin.script("/")(
        lambda connection, request: connection.send_head(FRESH | {"Content-Length": 3} | CHUNKED)
        or connection.send(chunk(b"hello") + chunk(b""))
    )
    connection = lab.client.connect()
    for _ in range(2):
        answer = connection.get("/")
        assert (answer.body, answer["content-length"], answer.cache_status["detail"]) == (
            b"hello",
            None,
            "ambiguous-framing",
        )
    assert len(lab.origin.connections) == 2


def test_a_response_with_two_lengths_is_tunnelled_or_refused(lab):
    response = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 2\r\nContent-Length: 5\r\n\r\nhello"
    lab.origin.script("/")(lambda connection, request: connection.send(response) or connection.close())
    for _ in range(2):
        received = lab.client.connect().ask("GET", "/").read_to_end()
        assert received.startswith(b"HTTP/1.1 502") if lab.mode == "none" else received == response
    assert lab.origin.requests("/") == 2


@pytest.mark.parametrize(
    "fields",
    [b"Content-Length: 4\r\nTransfer-Encoding: chunked", b"Content-Length: 4\r\nContent-Length: 5"],
    ids=["length-and-chunks", "two-lengths"],
)
def test_an_ambiguous_request_is_tunnelled_or_refused(lab, fields):
    lab.origin.speak(echo_after_end)
    connection = lab.client.connect()
    message = connection.head("POST", "/")[:-2] + fields + b"\r\n\r\n0\r\n\r\n" + connection.head("GET", "/smuggled")
    connection.send(message)
    connection.finish()
    if lab.mode == "none":
        assert connection.response().status == 400 and not lab.origin.connections
    else:
        assert connection.read_to_end() == message[::-1]


def test_a_bad_chunk_in_a_request_never_completes_at_the_origin(lab):
    lab.origin.serve("/")
    connection = lab.client.connect().ask("POST", "/", CHUNKED)
    connection.send(chunk(b"good") + b"zz\r\n")
    assert connection.response().status == 400
    assert not any(request.body for request in lab.origin.seen)


@pytest.mark.parametrize(
    "framing, data", [({"Content-Length": 100}, b"half"), (CHUNKED, chunk(b"half"))], ids=["length", "chunked"]
)
def test_the_client_sees_a_cut_body(lab, framing, data):
    @lab.origin.script("/")
    def cut(connection, request):
        connection.send_head(FRESH | framing)
        connection.send(data)
        connection.close()

    for _ in range(2):
        with pytest.raises(Cut):
            lab.client.get("/")
    with pytest.raises((Cut, ConnectionResetError)):
        lab.client.get("/", version="1.0")
    assert lab.origin.requests("/") == 3 and lab.weir.count("objects") == 0


def test_a_body_that_ends_in_a_reset_is_not_complete(lab):
    gate = lab.origin.gate()
    lab.origin.script("/")(
        lambda connection, request: connection.send_head(FRESH) or gate.pass_through() or connection.reset()
    )
    connection = lab.client.connect().ask("GET", "/")
    head = connection.read_head()
    gate.set()
    with pytest.raises(Cut):
        connection.read_body(head)
    assert lab.weir.count("objects") == 0


@pytest.mark.parametrize(
    "method, body, retried", [("GET", None, True), ("PUT", b"data", True), ("POST", b"data", False)]
)
def test_the_origin_closes_just_as_its_connection_is_reused(lab, method, body, retried):
    @lab.origin.script("/")
    def closes_at_the_second_request(connection, request):
        connection.read_body(request)
        connection.close() if len(lab.origin.seen) == 2 else connection.answer(request.body)

    connection = lab.client.connect()
    connection.request(method, "/", body=body)
    connection.ask(method, "/", body=body)
    if retried:
        assert connection.response().body == (body or b"")
    else:
        assert connection.read_to_end() == b""
    assert (len(lab.origin.seen), len(lab.origin.connections)) == ((3, 2) if retried else (2, 1))


def test_a_request_is_retried_only_once(lab):
    lab.origin.script("/")(
        lambda connection, request: connection.close() if request["x-close"] else connection.answer()
    )
    connection = lab.client.connect()
    connection.get("/")
    assert connection.get("/", {"X-Close": "yes"}).status == 502 and len(lab.origin.seen) == 3


@pytest.mark.parametrize("scheme", ["NTLM", "Negotiate"])
def test_a_connection_that_logged_in_stays_with_its_client_and_fills_nothing(lab, scheme):
    @lab.origin.script("/")
    def by_connection(connection, request):
        connection.user = request["authorization"] or getattr(connection, "user", None)
        if connection.user:
            connection.answer(connection.user.encode(), {"Cache-Control": "public, max-age=600"})
        else:
            connection.answer(b"", FRESH | {"WWW-Authenticate": f"Basic realm=x, {scheme}"}, 401)

    connection = lab.client.connect()
    assert connection.get("/").status == 401
    assert connection.get("/", {"Authorization": f"{scheme} first"}).body == f"{scheme} first".encode()
    again = connection.get("/")
    assert again.body == f"{scheme} first".encode() and again.cache_status["detail"] == "connection-auth"
    assert lab.second_client.get("/").status == 401
    carriers = [request.connection for request in lab.origin.seen]
    assert carriers[1] is carriers[2] and carriers[3] not in carriers[:3] and lab.weir.count("objects") == 0


def test_our_own_fetch_coming_back_is_a_loop(lab):
    @lab.origin.script("/")
    def sends_it_back(connection, request):
        answer = lab.second_client.get("/", {"Via": request["via"]}, address=ORIGIN)
        connection.answer(answer.body, status=answer.status)

    assert lab.client.get("/").status == 508
    assert lab.origin.requests("/") == 1
    wait_for(lambda: "forwarding loop: our own request for http://origin.test/" in lab.weir.log.read_text(), "the log")
