TEXT = rb"""
#meters { display: grid; gap: .6rem; align-items: start; grid-template-columns: repeat(auto-fill, minmax(17rem, 1fr)) }
.top { display: flex; justify-content: space-between; align-items: start; gap: .5rem }
.value { min-height: 2.5rem; margin: .4rem 0; align-content: center; overflow-wrap: anywhere }
.value b { font-size: 1.75rem; font-variant-numeric: tabular-nums }
summary { margin-top: .4rem; color: var(--accent); cursor: pointer; font-size: .85rem }
dl { display: grid; grid-template-columns: 1fr auto; gap: .15rem .75rem; margin: .4rem 0 0; font-size: .85rem }
dt { color: var(--faint); overflow-wrap: anywhere }
dd { max-width: 11rem; margin: 0; text-align: right; overflow-wrap: anywhere }
table.card { width: 100%; padding: 0; border-spacing: 0 }
th { color: var(--faint); font-size: .85rem; font-weight: 400; text-align: left }
th, td { padding: .4rem .2rem }
td { border-top: 1px solid var(--line) }
td + td { white-space: nowrap; font-size: .85rem }
tr > :first-child { padding-left: 1rem }
tr > :last-child { padding-right: .6rem; text-align: right }
td small { display: block }
@media (min-width: 40rem) { td:first-child small { display: inline; margin-left: .75rem } }
.signal { white-space: nowrap; font-size: .85rem }
.bars { display: inline-flex; align-items: end; gap: 2px; margin-right: .4rem }
.bars i { width: 4px; height: 4px; border-radius: 1px; background: var(--line) }
.bars i + i { height: 7px }
.bars i + i + i { height: 10px }
.bars i + i + i + i { height: 13px }
.bars .on { background: currentColor }
@media (max-width: 26rem) { td .bars { display: flex } }
"""
