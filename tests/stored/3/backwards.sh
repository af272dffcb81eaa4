#!/bin/sh
printf '%s\n' c b a
