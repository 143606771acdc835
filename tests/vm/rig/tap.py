"""The host's end of one of a guest's cables."""

import socket
import struct

from .packets import Frame

ETH_P_ALL, SOL_PACKET, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING, SO_RCVBUFFORCE = 3, 263, 8, 23, 33
TP_STATUS_VLAN_VALID = 0x10
AUXDATA = struct.Struct("=I12xH2x")


class Tap:
    def __init__(self, index: int) -> None:
        self.index = index
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._socket.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        self._socket.bind((f"tap{index}", ETH_P_ALL))

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, frame: Frame) -> None:
        self._socket.send(frame.encode())

    def receive(self) -> Frame:
        data, [(_, _, auxdata)], _, _ = self._socket.recvmsg(1 << 16, socket.CMSG_SPACE(AUXDATA.size))
        # Linux takes a VLAN tag out of the frame, and reports it on the side.
        status, tag = AUXDATA.unpack(auxdata)
        vlan = tag & 0xFFF if status & TP_STATUS_VLAN_VALID else None
        return Frame(data[:6], data[6:12], vlan, int.from_bytes(data[12:14]), data[14:])

    def close(self) -> None:
        self._socket.close()
