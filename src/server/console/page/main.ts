import { page } from './page.js';
import { render } from './preact.js';
import { connect } from './session.js';
import { onChange, state, update } from './state.js';

const root = document.getElementById('page') as HTMLElement;

/** A browser loses a selection whose text changes or whose row moves, so this puts it back. */
function keepingSelection(change: () => void): void {
  const selection = getSelection();
  if (!selection?.anchorNode || !selection.focusNode || selection.isCollapsed) return change();
  const { anchorNode, anchorOffset, focusNode, focusOffset } = selection;
  const selected = selection.toString();
  change();
  if (selection.toString() === selected || !anchorNode.isConnected || !focusNode.isConnected)
    return;
  const within = (node: Node, offset: number): [Node, number] => [
    node,
    Math.min(offset, node instanceof Text ? node.length : node.childNodes.length),
  ];
  selection.setBaseAndExtent(
    ...within(anchorNode, anchorOffset),
    ...within(focusNode, focusOffset),
  );
}

/** The one place that changes the document. Preact touches only the nodes that differ. */
function draw(): void {
  keepingSelection(() => render(page(state), root));
}

onChange(draw);
update({ width: root.clientWidth });
addEventListener('resize', () => update({ width: root.clientWidth }));
void connect();
