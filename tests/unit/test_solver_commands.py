"""When the solver answers the commands that wait."""

from types import SimpleNamespace

from droopnet_core.bus.address import BusAddress
from droopnet_solver.runtime.commands import Commands


def test_before_the_first_tick_a_status_is_answered_but_no_advance():
    replies = []
    link = SimpleNamespace(address=BusAddress(), publish=lambda _, body: replies.append(body))
    recorder = SimpleNamespace(recent_events=[], event_count=0)
    solver = SimpleNamespace(tick=-1, finished_tick=-1, recorder=recorder)
    commands = Commands(solver, SimpleNamespace(link=link, roster=SimpleNamespace(slots=[])), until=0)
    commands.receive({"client": "a", "serial": 1, "op": "advance", "until": 0})
    commands.receive({"client": "a", "serial": 2, "op": "status"})
    commands.answer_waiting({}, mid_tick=True)
    assert [reply["serial"] for reply in replies] == [2]
    assert list(commands.waiting) == [("a", 1)]
