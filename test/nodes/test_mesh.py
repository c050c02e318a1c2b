"""The gateways' signed messages, over real sockets on loopback, each computer with a clock that the test moves."""

import select
from contextlib import ExitStack

import pytest
from support.relay import LOOPBACK

from uav_placement.nodes.gateway.gateway_settings import listening_socket
from uav_placement.nodes.gateway.mesh import OLDEST_DATAGRAM_S, SILENCE_S, Mesh

KEY = bytes(range(32))
ORDER = {"call": "start"}


class Network:
    def __init__(self, stack):
        self._stack, self.time_s, self.meshes, self.complaints = stack, 0.0, {}, []

    def socket(self):
        return self._stack.enter_context(listening_socket((LOOPBACK, 0)))

    def join(self, connect=None, key=KEY, opened=None, **settings):
        opened, offset_s = opened or self.socket(), 1e5 * len(self.meshes)
        address = connect and self.meshes[connect].getsockname()
        mesh = Mesh(key, opened, address, self.complaints.append, clock=lambda: self.time_s + offset_s, **settings)
        self.meshes[mesh] = opened
        return mesh

    def run(self, seconds, *meshes):
        """Returns the headers that each has taken."""
        taken = {mesh: [] for mesh in meshes}
        for _ in range(round(seconds * 10)):
            self.time_s += 0.1
            for mesh in meshes:
                taken[mesh] += [message.header for message in mesh.poll()]
        return list(taken.values())

    def withhold(self, mesh):
        """What is on its way to it."""
        datagrams = []
        while select.select([self.meshes[mesh]], [], [], 0.01)[0]:
            datagrams.append(self.meshes[mesh].recv(65536))
        return datagrams

    def deliver(self, mesh, datagrams):
        sender = self.socket()
        for datagram in datagrams:
            sender.sendto(datagram, self.meshes[mesh].getsockname())
        return self.run(0.1, mesh)[0]


@pytest.fixture
def network():
    with ExitStack() as stack:
        yield Network(stack)


@pytest.fixture
def pair(network):
    ground = network.join()
    companion = network.join(ground)
    network.run(1, ground, companion)
    return ground, companion


def recorded_order(network, sender, receiver):
    sender.send(sender.peers[0], ORDER)
    return network.withhold(receiver)


def test_a_message_counts_once(network, pair):
    recording = recorded_order(network, *pair)
    assert network.deliver(pair[1], recording * 2) == [ORDER]
    assert network.deliver(pair[1], recording) == []
    network.run(60, *pair)
    assert network.deliver(pair[1], recording) == []


def test_a_late_message_is_dropped(network, pair):
    recording = recorded_order(network, *pair)
    network.time_s += OLDEST_DATAGRAM_S + 0.1
    assert network.deliver(pair[1], recording) == []


def test_a_message_is_of_no_use_to_another_computer_or_after_a_restart(network, pair):
    ground, companion = pair
    recording = recorded_order(network, ground, companion)
    restarted = Mesh(KEY, network.meshes[companion], None, print, clock=lambda: network.time_s + 1e5)
    network.meshes[restarted] = network.meshes[companion]
    assert network.deliver(restarted, recording) == [] and network.deliver(ground, recording) == []
    assert network.deliver(companion, recording) == [ORDER]


def test_no_changed_or_cut_message_is_taken(network, pair):
    whole = recorded_order(network, *pair)[-1]
    for at in range(len(whole)):
        changed = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        network.meshes[pair[0]].sendto(changed, pair[0].peers[0].address)
        network.meshes[pair[0]].sendto(whole[:at], pair[0].peers[0].address)
        assert pair[1].poll() == []
    assert network.deliver(pair[1], [whole]) == [ORDER] and len(network.complaints) == 1


def test_a_copy_from_another_address_does_not_keep_a_computer_out(network):
    ground = network.join()
    companion = network.join(ground)
    network.run(0.1, companion)
    network.deliver(ground, network.withhold(ground))
    network.run(2, ground, companion)
    assert [peer.is_heard for peer in (*ground.peers, *companion.peers)] == [True, True]


def test_another_release_is_named_once(network):
    ground = network.join(own_release="1.0")
    network.run(3, ground, network.join(ground, own_release="2.0"))
    assert sorted(complaint.partition(";")[0] for complaint in network.complaints) == [
        f"{LOOPBACK} runs release 1.0, not 2.0",
        f"{LOOPBACK} runs release 2.0, not 1.0",
    ]


def test_another_key_gets_no_answer(network):
    ground = network.join()
    stranger = network.join(ground, key=bytes(32))
    network.run(2, ground, stranger)
    assert ground.peers == [] == stranger.peers
    assert network.complaints == [f"{LOOPBACK} sends to the gateway without this fleet's key, and is ignored"]


@pytest.mark.parametrize(("outage_s", "expected"), [(1, [ORDER]), (3, [])])
def test_a_lost_message_is_sent_again_until_it_expires(network, pair, outage_s, expected):
    ground, companion = pair
    ground.send(ground.peers[0], ORDER, repeat_s=2)
    network.run(outage_s, ground)
    network.withhold(companion)
    assert network.run(3, ground, companion) == [[], expected]


def test_messages_pass_one_way_while_the_other_is_down(network, pair):
    ground, companion = pair
    for _ in range(round(4 * SILENCE_S)):
        network.run(0.5, ground)
        network.withhold(companion)
        network.run(0.1, companion)
    assert not companion.peers[0].is_heard
    companion.send(companion.peers[0], ORDER)
    assert network.run(0.1, ground) == [[ORDER]]


def test_companions_find_each_other_and_need_no_ground_afterwards(network, pair):
    ground, first = pair
    second = network.join(ground)
    second.hosts = frozenset({"uav2"})
    network.run(2, ground, first, second)
    network.run(2 * SILENCE_S, first, second)
    assert [peer.hosts for peer in first.peers if peer.is_heard] == [{"uav2"}]
