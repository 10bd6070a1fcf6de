"""Who runs which converters and clock, and who is overdue. It has no I/O: the time is passed in."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from droopnet_core.bus.peer import HEARTBEAT, WILL_GRACE
from droopnet_core.errors import suggest

# Nodes share a tick's message up to this many converters. More would make the traffic grow as n².
PAGE_CONVERTERS = 32
_MOST_APPLICANTS = 50_000
# After the broker comes back, peers get this many deadlines to find it again.
_RECONNECT_DEADLINES = 3


@dataclass(eq=False)
class Post:
    """The job of one node (`rows` of converters, whose ticks come on topic `page`) or of one clock master."""

    kind: str
    names: list[str]
    rows: slice
    page: int | None = None
    peer: str | None = None
    label: str = ""
    incarnation: int = 0
    ready: bool = False
    heard_at: float = 0.0
    due: float = math.inf

    def __str__(self) -> str:
        if self.kind == "master":
            return self.names[0]
        return f"the node of {self.names[0]}" + (f" to {self.names[-1]}" if len(self.names) > 1 else "")


@dataclass
class Applicant:
    kind: str
    label: str
    wants: str | None
    since: float
    heard_at: float


def split_rows(converters: int, nodes: int | None) -> list[slice]:
    """Neighbouring converters for each node, as evenly as possible."""
    nodes = min(nodes or converters, converters)
    return [slice(*ends) for ends in itertools.pairwise(n * converters // nodes for n in range(nodes + 1))]


class Roster:
    """`deadline` is how long a peer may stay silent, in seconds of the link's clock."""

    def __init__(self, names: list[str], nodes: int | None, roles: list[str], deadline: float) -> None:
        self.deadline = deadline
        self.nodes = [Post("node", names[rows], rows) for rows in split_rows(len(names), nodes)]
        self.masters = {role: Post("master", [role], slice(0)) for role in roles}
        self.posts = [*self.nodes, *self.masters.values()]
        self.by_name = {name: post for post in self.posts for name in post.names}
        self.by_peer: dict[str, Post] = {}
        self.applicants: dict[str, Applicant] = {}
        self._incarnations = itertools.count(1)

        self.pages: list[slice] = []
        for post in self.nodes:
            if not self.pages or post.rows.stop - self.pages[-1].start > PAGE_CONVERTERS:
                self.pages.append(post.rows)
            self.pages[-1] = slice(self.pages[-1].start, post.rows.stop)
            post.page = len(self.pages) - 1

    def hello(self, peer: str, kind: str, label: str, wants: str | None, now: float) -> str | None:
        """Returns why the peer is refused, if it is. Otherwise it waits until a post is free."""
        if peer in self.by_peer or len(self.applicants) >= _MOST_APPLICANTS:
            return None
        applicant = self.applicants.setdefault(peer, Applicant(kind, label, wants, now, now))
        applicant.heard_at = now
        if wants is None:
            return None
        post = self.by_name.get(wants)
        if post is None or post.kind != kind:
            known = (name for name, other in self.by_name.items() if other.kind == kind)
            return f"this run has no '{wants}'; {suggest(wants, known)}"
        # Only a holder that speaks well after the newcomer did is surely not its dead predecessor.
        if post.peer and post.heard_at > applicant.since + WILL_GRACE:
            return f"'{wants}' is already run by {post.label}"
        return None

    def fill_posts(self, now: float) -> list[Post]:
        """Give free posts to applicants: first to those that ask for one or held it before."""
        self.applicants = {p: a for p, a in self.applicants.items() if now - a.heard_at <= 4 * HEARTBEAT}
        vacant = [post for post in self.posts if post.peer is None]
        former = {post.label: post for post in vacant if post.label}
        filled = []
        for choosy in (True, False):
            for peer, applicant in list(self.applicants.items()):
                if choosy or applicant.wants:
                    choices = [
                        self.by_name.get(applicant.wants) if applicant.wants else former.get(applicant.label)
                    ]
                else:
                    choices = list(vacant)
                post = next((p for p in choices if p and not p.peer and p.kind == applicant.kind), None)
                if post:
                    post.peer, post.label, post.incarnation = peer, applicant.label, next(self._incarnations)
                    self.by_peer[peer] = post
                    self.heard(post, now)
                    del self.applicants[peer]
                    filled.append(post)
        return filled

    def heard(self, post: Post, now: float) -> None:
        post.heard_at, post.due = now, now + self.deadline

    def suspect(self, post: Post, now: float) -> None:
        post.due = min(post.due, now + WILL_GRACE)

    def forgive(self, now: float) -> None:
        for post in self.by_peer.values():
            post.due = now + _RECONNECT_DEADLINES * self.deadline

    def overdue(self, now: float) -> list[Post]:
        return [post for post in self.by_peer.values() if now > post.due]

    def vacate(self, post: Post) -> None:
        self.by_peer.pop(post.peer or "", None)
        post.peer, post.ready, post.due = None, False, math.inf
