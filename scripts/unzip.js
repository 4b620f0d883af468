// Usage: unzip.js ARCHIVE MEMBER DESTINATION. Spares the tests a need for a system unzip.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { unzipSync } from 'fflate';

const [archive, member, destination] = process.argv.slice(2);
const files = unzipSync(readFileSync(archive), { filter: ({ name }) => name === member });
if (!files[member]) throw new Error(`${archive} does not hold ${member}`);
mkdirSync(dirname(destination), { recursive: true });
writeFileSync(destination, files[member]);
