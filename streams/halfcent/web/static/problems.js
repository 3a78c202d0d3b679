// Rejections and warnings, each kind with its latest events.

import { byId, element, fill, plural, prose, timeText } from "./format.js";
import { idLink } from "./search.js";

function noteNode(note) {
  const where = note.id ? ` ${note.source}, ${timeText(note.at_ms)}` : `, ${timeText(note.at_ms)}`;
  return element("div", { class: "note" },
    idLink(note), element("span", { class: "quiet" }, where), element("div", {}, ...prose(note.message)));
}

const kindNode = (name, count, notes) => element("li", {},
  element("strong", {}, name), element("span", { class: "quiet" }, ` ${plural(count, "event")}${count > notes.length ? ", most recently:" : ""}`), ...notes.map(noteNode));

export function showProblems(state) {
  byId("rejections").hidden = !state.rejections.length;
  fill("latest", ...state.rejections.map(({ code, count, latest }) => kindNode(code, count, latest)));
  byId("warned").hidden = !state.warning_kinds.length;
  fill("warning-kinds", ...state.warning_kinds.map((kind) => kindNode(`${kind.code} ${kind.path}`, kind.count, [kind])));
}
