// The way between a stored grid's two pages.

import { path } from "../lib/api.js";
import { el } from "../lib/dom.js";

const TABS = [
  ["live", "Live view"],
  ["grids", "Plan"],
];

export const gridTabs = (id, current) =>
  el(
    "nav",
    { class: "tabs", "aria-label": "Views of this grid" },
    TABS.map(([page, text]) =>
      el("a", { href: path`#/${page}/${id}`, "aria-current": page === current && "page" }, text),
    ),
  );
