from hypothesis import given
from hypothesis import strategies as st

from droopnet_solver.runtime.roster import PAGE_CONVERTERS, Roster


def roster(converters=2, nodes=None):
    return Roster([f"c{n + 1}" for n in range(converters)], nodes, ["clock-master"], deadline=5)


def holders(roster):
    return [slot.peer for slot in roster.slots]


@given(st.integers(1, 500), st.none() | st.integers(1, 600))
def test_each_converter_has_one_node_and_traffic_is_linear(converters, nodes):
    made = roster(converters, nodes)
    assert [name for slot in made.nodes for name in slot.names] == [f"c{n + 1}" for n in range(converters)]
    assert len(made.nodes) == min(nodes or converters, converters)
    for slot in made.nodes:
        page = made.pages[slot.page]
        assert page.start <= slot.rows.start < slot.rows.stop <= page.stop
        assert page.stop - page.start <= max(PAGE_CONVERTERS, len(slot.names))


def test_a_spare_waits_and_then_takes_over():
    made = roster()
    for peer in "abc":
        made.hello(peer, "node", peer, None, now=0)
    made.fill_slots(0)
    assert holders(made) == ["a", "b", None]
    made.vacate(made.slots[0])
    made.fill_slots(1)
    assert holders(made) == ["c", "b", None]


def test_a_restarted_node_gets_its_own_converter_back():
    made = roster()
    for peer in "ab":
        made.hello(peer, "node", f"host {peer}", None, now=0)
    for slot in made.fill_slots(0):
        made.vacate(slot)
    made.hello("b2", "node", "host b", None, now=1)
    made.fill_slots(1)
    assert holders(made) == [None, "b2", None]


def test_a_duplicate_is_refused_only_once_the_holder_proves_alive():
    made = roster()
    made.hello("a", "node", "first", "c1", now=0)
    [slot] = made.fill_slots(0)
    assert made.hello("b", "node", "second", "c1", now=1) is None
    assert made.hello("b", "node", "second", "c1", now=3) is None
    made.heard(slot, 3)
    assert made.hello("b", "node", "second", "c1", now=3) == "'c1' is already run by first"


def test_a_will_shortens_the_deadline_and_a_sign_of_life_restores_it():
    made = roster()
    made.hello("a", "node", "a", None, now=0)
    [slot] = made.fill_slots(0)
    made.suspect(slot, 0)
    assert made.overdue(2) == [slot]
    made.heard(slot, 1)
    assert (made.overdue(5.9), made.overdue(6.1)) == ([], [slot])
