// Building elements. Children are nodes or text and never markup, which is what keeps recorded strings harmless.

export const $ = (id) => document.getElementById(id);

function build(node, classes, parts) {
  if (classes.length) node.setAttribute("class", classes.join(" "));
  if (parts[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(parts.shift())) {
      if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
      else if (name === "style") for (const [key, entry] of Object.entries(value)) node.style.setProperty(key, entry);
      else if (value != null && value !== false) node.setAttribute(name, value);
    }
  }
  return fill(node, parts);
}

/** Return an element. `name` may carry classes, as in "div.card"; a plain object before the children gives attributes. */
export function el(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  return build(document.createElement(tag), classes, parts);
}

export function svg(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, parts);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false && child !== ""));
  return node;
}

/** Fill a node unless it already shows `key`. Replacing a button while it is pressed would lose the click. */
export function refill(node, key, make) {
  const text = JSON.stringify(key);
  if (node.shown !== text) fill(node, make());
  node.shown = text;
}

export const section = (title, ...children) => el("section", el("h3", title), children);
export const hint = (...text) => el("p.hint", text);
export const failure = (error) => el("p.failure", { role: "alert" }, error.message);

/** Return a chip for each entry. A long list shows its first few, and the rest on a click. */
export function chips(entries, make, most) {
  const box = el("div.chips", entries.slice(0, most).map(make));
  const more = el("button.chip", { onclick: () => fill(box, entries.map(make)) }, `+${entries.length - most}`);
  if (entries.length > most) box.append(more);
  return box;
}

export const swatch = (colour) => el("i.swatch", { style: { background: colour } });

/** Show lines of text beside the pointer, or with none, hide them. */
export function tip(event, ...lines) {
  const box = fill($("tip"), lines.flat().filter(Boolean).map((line) => el("div", line)));
  box.hidden = !box.firstChild;
  if (box.hidden) return;
  box.style.left = `${Math.min(event.clientX + 14, innerWidth - box.offsetWidth - 8)}px`;
  box.style.top = `${Math.min(event.clientY + 14, innerHeight - box.offsetHeight - 8)}px`;
}
