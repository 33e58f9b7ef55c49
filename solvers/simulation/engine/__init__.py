"""The discrete-event engine: plain Python over the structs of `state`, compiled to machine code by `native`.

From the bottom up: `memory`, `state`; `calendar`, `sampling`, `lines`, `measures`; within a station
`queueing`, `service`, `sharing`, `breakdowns`, `vacations`, `dispatch`; between stations `routing`, `jobs`,
`regions`, `stations`, `sources`, `travel`; and `loop`.

numba mistypes `:=` in a condition, so the engine does without it.
"""

__all__: list[str] = []
