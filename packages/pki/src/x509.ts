// @peculiar/x509 needs this polyfill before it loads, so it is only ever imported from here.
import 'reflect-metadata';

export * from '@peculiar/x509';
