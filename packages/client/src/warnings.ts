export { effectsIn, keptOutBy, type Effects } from '#api';
