// Everything reaches the page as text or as an attribute, never as markup.

const svgNamespace = 'http://www.w3.org/2000/svg';

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => fill(document.createElementNS(svgNamespace, tag), attributes, children);
export const byId = id => document.getElementById(id);
export const note = text => html('p', {class: 'muted'}, text);

// definitions lists the named values that are not empty.
export function definitions(values) {
  const given = Object.entries(values).filter(([, value]) => value);
  return html('dl', {}, given.map(([name, value]) => [html('dt', {}, name), html('dd', {}, value)]));
}

// show replaces an element's children. It leaves an unchanged element alone, and keeps the focus in one that has changed.
export function show(id, ...children) {
  const parent = byId(id);
  const next = fill(parent.cloneNode(), {}, children);
  if (next.isEqualNode(parent)) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...next.childNodes);
  if (focused) parent.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus();
}

export const number = amount => Number(amount).toLocaleString(undefined, {maximumFractionDigits: Math.abs(amount) < 1 ? 6 : 2});
export const used = limit => Number(limit.reserved) + Number(limit.committed) - Number(limit.diversified);
export const when = time => new Date(time).toLocaleString(undefined, {month: 'short', day: 'numeric', hour: 'numeric', minute: '2-digit'});
export const idOf = object => `${object.namespace}/${object.name}`;
