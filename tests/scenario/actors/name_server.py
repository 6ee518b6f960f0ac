"""A DNS server on the origin's address."""

import socket
import threading

import dnslib
from weirlab.network import ORIGIN, ORIGIN6

from .client import HOST


class NameServer:
    def __init__(self, host):
        self.names = {HOST: [ORIGIN, ORIGIN6]}
        self.ttl = 60
        self.silent = False
        self.asked = []
        self._stopping = False
        with host.entered():
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((ORIGIN, 53))
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def stop(self):
        self._stopping = True
        self._socket.sendto(b"", (ORIGIN, 53))
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while (datagram := self._socket.recvfrom(512)) and not self._stopping:
            question = dnslib.DNSRecord.parse(datagram[0])
            name = str(question.q.qname).rstrip(".")
            reply = question.reply()
            if name not in self.names:
                reply.header.rcode = dnslib.RCODE.NXDOMAIN
            for address in self.names.get(name, []):
                kind, record = (dnslib.QTYPE.AAAA, dnslib.AAAA) if ":" in address else (dnslib.QTYPE.A, dnslib.A)
                if kind == question.q.qtype:
                    reply.add_answer(dnslib.RR(name, kind, ttl=self.ttl, rdata=record(address)))
            if not self.silent:
                self._socket.sendto(reply.pack(), datagram[1])
            self.asked.append(name)
