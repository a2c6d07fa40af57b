"""The board: every truck, those in trouble first."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from edge.hub.fleet import board
from edge.hub.web import render
from edge.hub.web.access import Viewer, db_of
from edge.hub.web.maps import truck_on_map

router = APIRouter()

CARDS = 24
Page = Annotated[int, Query(ge=1, le=10**6)]


@router.get("/")
def show(request: Request, _: Viewer, q: str = "", page: Page = 1) -> Response:
    with db_of(request).reading() as connection:
        fleet = board.overview(connection, q.strip())
        names = fleet.names[(page - 1) * CARDS : page * CARDS]
        cards = board.cards_of(connection, names)
    shown = set(names)
    others = [
        [name, round(lat, 4), round(lon, 4), int(fleet.troubles[name])]
        for name, lat, lon in ([] if q else fleet.positions)
        if name not in shown
    ]
    return render.page(
        request,
        "board.html",
        cards=cards,
        counts=Counter(trouble.name.lower() for trouble in fleet.troubles.values() if trouble),
        total=len(fleet.troubles),
        loaded=fleet.loaded,
        q=q,
        page=page,
        has_more=len(fleet.names) > page * CARDS,
        drawn={"trucks": list(map(truck_on_map, cards)), "others": others},
    )
