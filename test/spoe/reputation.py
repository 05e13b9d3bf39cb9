# An agent on PyPI's haproxyspoa, which scores a client by its address and its path.
import sys

from haproxyspoa.payloads.ack import AckPayload
from haproxyspoa.spoa_server import SpoaServer

agent = SpoaServer()


@agent.handler("reputation")
async def reputation(ip, path):
    return AckPayload().set_txn_var("score", 5 if path == "/bad" else 90).set_txn_var("seen", str(ip))


agent.run(host="127.0.0.1", port=int(sys.argv[1]))
