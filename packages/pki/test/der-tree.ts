// DER as a tree that a test can bend: any tag, any length, any form of writing a length.
export function parse(bytes) {
  const nodes = [];
  for (let at = 0; at < bytes.length;) {
    const tag = bytes[at];
    const extra = bytes[at + 1] > 127 ? bytes[at + 1] & 127 : 0;
    const length = extra ? bytes.readUIntBE(at + 2, extra) : bytes[at + 1];
    const body = bytes.subarray(at + 2 + extra, (at += 2 + extra + length));
    nodes.push(tag & 0x20 ? { tag, children: parse(body) } : { tag, body });
  }
  return nodes;
}

export const descendants = (node) => [node, ...(node.children ?? []).flatMap(descendants)];

function lengthOf(length, form) {
  if (form === 'indefinite') return [0x80];
  if (form === 'long') return [0x83, length >> 16, (length >> 8) & 255, length & 255];
  return length < 128
    ? [length]
    : length < 256
      ? [0x81, length]
      : [0x82, length >> 8, length & 255];
}

/** Notes in each node how large it and its header came out. `claims` is a length to lie with. */
function write(node) {
  const body = node.children ? Buffer.concat(node.children.map(write)) : node.body;
  const header = Buffer.from([node.tag, ...lengthOf(node.claims ?? body.length, node.form)]);
  const end = Buffer.alloc(node.form === 'indefinite' ? 2 : 0);
  const bytes = Buffer.concat([header, body, end, node.trailer ?? Buffer.alloc(0)]);
  Object.assign(node, { header: header.length, size: bytes.length });
  return bytes;
}

function place(node, at) {
  node.at = at;
  at += node.header;
  for (const child of node.children ?? []) at = place(child, at);
  return node.at + node.size;
}

/** A node that `reaches` another claims the length that ends where the other starts. */
export function encode(root) {
  // A claim can lengthen its own header, and so move its target.
  for (let pass = 0; pass < 3; pass++) {
    write(root);
    place(root, 0);
    for (const node of descendants(root))
      if (node.reaches?.at > node.at)
        node.claims = Math.max(0, node.reaches.at - node.at - node.header);
  }
  return write(root);
}
