export type Child = Node | string | false | undefined;

/** Control and direction marks could disguise a name, or reverse the text around it. */
const visible = (text: string): string => text.replace(/[\p{Cc}\p{Cf}]/gu, '\uFFFD');

function nodesOf(children: readonly Child[]): (Node | string)[] {
  return children.flatMap((child) => (child ? [typeof child === 'string' ? visible(child) : child] : []));
}

/** Strings become text nodes, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, visible(value));
  made.append(...nodesOf(children));
  return made;
}

/** The policy forbids style attributes, but not the style object. Values are fractions of the parent's width. */
export function sized<T extends HTMLElement>(target: T, fractions: { left?: number; width?: number }): T {
  for (const [side, fraction] of Object.entries(fractions)) target.style.setProperty(side, `${fraction * 100}%`);
  return target;
}

export function byId<T extends HTMLElement>(id: string, kind: new () => T): T {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`the page has no #${id}`);
}

/** Replaces only the children that differ, so that a poll keeps selections and focus, and repeats no announcement. */
export function fill(target: HTMLElement, ...children: Child[]): void {
  const focused = target.contains(document.activeElement) ? document.activeElement?.id : undefined;
  const wanted = [...element('div', {}, ...children).childNodes];
  const present = [...target.childNodes];
  for (const [index, node] of wanted.entries()) {
    const old = present[index];
    if (!old) target.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  }
  for (const old of present.slice(wanted.length)) old.remove();
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}
