#!/bin/sh
# Like the official image, runs HAProxy as a master in the foreground, and any other command as it is.
case $1 in
  haproxy) shift ;;
  -*) ;;
  *) exec "$@" ;;
esac
exec haproxy -W -db "$@"
