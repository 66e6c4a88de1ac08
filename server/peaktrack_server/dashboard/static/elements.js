// Builds the page. Strings only ever become text nodes, so no name can be markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// Leaves alone what has not changed, so that a selection or the focus outlasts a refresh.
export function fill(parent, ...children) {
  const fresh = parent.cloneNode(false);
  fresh.append(...children);
  if (fresh.isEqualNode(parent)) return;
  const focused = [...parent.children].indexOf(document.activeElement);
  parent.replaceChildren(...fresh.childNodes);
  parent.children[focused]?.focus({ preventScroll: true });
}

// A column is [heading, class].
export function table(columns, rows, whenEmpty) {
  if (!rows.length) return element("p", "empty", whenEmpty);
  const line = (tag, cells) =>
    element("tr", "", ...cells.map((cell, index) => element(tag, columns[index][1], cell)));
  const head = element("thead", "", line("th", columns.map(([heading]) => heading)));
  return element("table", "", head, element("tbody", "", ...rows.map((row) => line("td", row))));
}

// A button that sets one key of the page's address; main.js listens for it.
export function choice(label, key, value, isChosen = false) {
  const button = element("button", "", label);
  Object.assign(button.dataset, { key, value });
  button.setAttribute("aria-pressed", isChosen);
  return button;
}

export function pager(parent, { page, pages }) {
  const [back, on] = [choice("Previous", "page", page - 1), choice("Next", "page", page + 1)];
  back.disabled = page === 0;
  on.disabled = page === pages - 1;
  parent.hidden = pages === 1;
  fill(parent, back, element("span", "", `${page + 1} of ${pages}`), on);
}
