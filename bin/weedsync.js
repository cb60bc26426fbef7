#!/usr/bin/env node
import { run } from './bundle.js';

run();
