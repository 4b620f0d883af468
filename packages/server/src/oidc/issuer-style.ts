export const STYLE = `
:root { color-scheme: light dark; --page: #fff; --ink: #1c2127; --soft: #59626d; --line: #d8dde3; --well: #f4f6f8; --link: #0b5cad }
@media (prefers-color-scheme: dark) {
  :root { --page: #14171b; --ink: #e4e8ec; --soft: #9ba5b0; --line: #333a42; --well: #1e2329; --link: #7db7f5 }
}
body { max-width: 56rem; margin: 0 auto; padding: 2.5rem 1.25rem; background: var(--page); color: var(--ink); font: 1rem/1.55 system-ui, sans-serif }
h1 { margin: 0 0 .5rem; font-size: 1.75rem; line-height: 1.2 }
h2 { margin: 2.5rem 0 .5rem; font-size: 1.25rem }
a { color: var(--link) }
code, pre { font: .875rem/1.55 ui-monospace, monospace; overflow-wrap: anywhere }
pre { padding: .75rem 1rem; border: 1px solid var(--line); border-radius: .5rem; background: var(--well); white-space: pre-wrap; user-select: all }
nav { display: flex; flex-wrap: wrap; gap: .25rem 1.5rem }
table { width: 100%; border-collapse: collapse }
th, td { padding: .5rem 0 .5rem 1rem; border-bottom: 1px solid var(--line); text-align: left; vertical-align: baseline; overflow-wrap: anywhere }
th:first-child, td:first-child { padding-left: 0 }
td + td { min-width: 4.5rem }
th, dt, footer { color: var(--soft); font-size: .875rem; font-weight: 500 }
details { border-bottom: 1px solid var(--line) }
summary { padding: .75rem 0; font-weight: 600; cursor: pointer }
dl { display: grid; grid-template-columns: 6rem 1fr; gap: .25rem 1rem; align-items: baseline; margin: 0 }
dd { margin: 0 }
.problem { padding-left: .75rem; border-left: 3px solid #d97706 }
footer { margin-top: 1.5rem }
@media (max-width: 36rem) {
  body { padding-top: 1.5rem }
  tr { display: grid; grid-template-columns: 3fr 3fr 2fr; padding: .5rem 0; border-bottom: 1px solid var(--line) }
  th, td { padding: 0; border: 0 }
  th:first-child, td:first-child { grid-column: 1 / -1 }
  dl { display: block }
  dd { margin-bottom: .5rem }
}
`;
