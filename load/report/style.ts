/** The style sheet of report.html. All text has a contrast of at least 4.5 to 1, in light and dark. */
export const STYLE = `
  :root {
    color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif;
    --page: #f4f6f9; --card: #fff; --text: #1b2330; --muted: #525d6e; --line: #dde3eb; --link: #1d4ed8;
  }
  @media (prefers-color-scheme: dark) {
    :root { --page: #0e131b; --card: #171e29; --text: #e4e9f1; --muted: #a3afc1; --line: #2c3749; --link: #93c5fd }
  }
  body { max-width: 80rem; margin: 1.5rem auto; padding: 0 .8rem; background: var(--page); color: var(--text); overflow-wrap: break-word }
  h1 { margin: 0; font-size: 1.6rem } h2 { margin: 2.2rem 0 0; font-size: 1.3rem } h3, p, ul { margin: .3rem 0 } h4 { margin: 1rem 0 0 }
  h3 .note { font-size: 1rem } ul { padding-left: 1.2rem } a { color: var(--link) }
  .note, .basis, th { color: var(--muted); font-weight: 400 }
  .advice, .warning { margin: .9rem 0; padding: .8rem 1rem; border-left: 4px solid #3b82f6; border-radius: 4px; background: #3b82f61a }
  .advice p { margin: 0; font-size: 1.07rem; font-weight: 600 } .warning { border-color: #d97706; background: #d977061f }
  section { margin: 1rem 0; padding: .8rem min(1rem, 3vw); border: 1px solid var(--line); border-radius: 10px; background: var(--card) }

  .charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(21rem, 100%), 1fr)); gap: 1rem 2rem; margin: .8rem 0 }
  figure { margin: 0; font-size: .9rem } figcaption { margin-bottom: .4rem; font-weight: 600 }
  figure svg { display: block; width: 100%; max-width: 26rem }
  .bars { display: grid; grid-template-columns: fit-content(55%) 1fr auto; gap: .35rem .6rem; align-items: center }
  .bars span { min-width: 0 } .bars :nth-child(3n) { text-align: right }
  .bar { position: relative; height: 1rem }
  .bar i { display: block; min-width: 1px; height: 100%; border-radius: 2px }
  .bar b { position: absolute; top: calc(50% - 1px); height: 2px; background: var(--text) }
  .key { display: inline-block; margin-right: .9rem; font-size: .9rem }
  .key i { display: inline-block; width: .8em; height: .8em; margin-right: .3rem; border-radius: 2px }

  .table { overflow-x: auto }
  table { width: 100%; border-spacing: 0; font-size: .87rem; font-variant-numeric: tabular-nums; white-space: nowrap }
  th, td { padding: .3rem .4rem; border-bottom: 1px solid var(--line); text-align: right }
  tr > :first-child { position: sticky; left: 0; padding-left: 0; background: var(--card); text-align: left }
  dl { display: grid; grid-template-columns: 14rem 1fr; gap: .3rem 1rem; margin: .5rem 0 }
  dt { font-weight: 600 } dd { margin: 0 }
  @media (max-width: 40rem) {
    dl { display: block } dd { margin-bottom: .5rem }
    td:first-child { min-width: 5.5rem; white-space: normal; overflow-wrap: anywhere }
  }`;
