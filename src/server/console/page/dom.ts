export function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** A string among the children is always text, never markup. */
export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

export function say(element: HTMLElement, text: string, isBad = false): void {
  if (element.textContent !== text) element.textContent = text;
  element.classList.toggle('bad', isBad);
}
