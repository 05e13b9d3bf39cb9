"""Fetches over HTTP/3 with aioquic, and prints JSON. Usage: aioquic-client.py MODE PORT CA_FILE"""
import asyncio
import hashlib
import json
import sys

from aioquic.asyncio import QuicConnectionProtocol, connect
from aioquic.h3.connection import H3Connection
from aioquic.h3.events import HeadersReceived
from aioquic.quic.configuration import QuicConfiguration

mode, port, ca_file = sys.argv[1], int(sys.argv[2]), sys.argv[3]


class Client(QuicConnectionProtocol):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.http = H3Connection(self._quic)
        self.pending = {}

    def quic_event_received(self, quic_event):
        for event in self.http.handle_event(quic_event):
            done, fields, pieces = self.pending[event.stream_id]
            if isinstance(event, HeadersReceived):
                fields.extend([name.decode(), value.decode()] for name, value in event.headers)
            else:
                pieces.append(event.data)
            if event.stream_ended:
                done.set_result((fields, b"".join(pieces)))

    def fetch(self, path, body=None, fields=()):
        stream = self._quic.get_next_available_stream_id()
        head = [(":method", "POST" if body else "GET"), (":scheme", "https"), (":authority", "localhost"), (":path", path)]
        self.http.send_headers(stream, [(n.encode(), v.encode()) for n, v in [*head, *fields]], end_stream=not body)
        if body:
            self.http.send_data(stream, body, end_stream=True)
        self.pending[stream] = (self._loop.create_future(), [], [])
        self.transmit()
        return self.pending[stream][0]


def open_client(ticket=None, token=b"", **options):
    configuration = QuicConfiguration(alpn_protocols=["h3"], server_name="localhost", session_ticket=ticket, token=token)
    configuration.load_verify_locations(ca_file)
    return connect("127.0.0.1", port, configuration=configuration, create_protocol=Client, **options)


async def echo():
    """Sends the fields that come on standard input, and a large body, changing its keys and its id on the way."""
    body = b"".join(hashlib.sha256(bytes([index % 251])).digest() for index in range(10_000))
    async with open_client() as client:
        fields, _ = await client.fetch("/", fields=json.load(sys.stdin))
        client.request_key_update()
        client.change_connection_id()
        _, echoed = await client.fetch("/", body)
        return {"fields": fields, "whole": echoed == body}


async def early():
    """Resumes a session with early data: with a token, the same again, and a new ticket without a token."""
    tickets, tokens = [], [b""]

    async def visit(path, ticket=None, token=b""):
        handlers = {"session_ticket_handler": tickets.append, "token_handler": tokens.append}
        async with open_client(ticket, token, wait_connected=False, **handlers) as client:
            _, body = await client.fetch(path)
            await client.ping()
            return body.decode()

    answers = {"first": await visit("/")}
    ticket = tickets[-1]
    answers["early"] = await visit("/", ticket, tokens[-1])
    answers["replayed"] = await visit("/", ticket, tokens[-1])
    answers["held"] = await visit("/held", tickets[-1], tokens[-1])
    answers["unproven"] = await visit("/", tickets[-1])
    return answers


print(json.dumps(asyncio.run({"echo": echo, "early": early}[mode]())))
