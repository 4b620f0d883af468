# Exports the store into $BACKUPS, and keeps the newest $KEEP files there.
set -eu
cd "$BACKUPS"
backups() { find . -maxdepth 1 -name 'universes-*.jsonl' | sort; }

# Only a whole export gets a backup's name. A killed job leaves its part behind.
find . -maxdepth 1 -name 'partial-*' -mmin +120 -delete
partial=$(mktemp partial-XXXXXX)
trap 'rm -f "$partial"' EXIT
discovery-server export > "$partial"

if tail -n 1 "$partial" | grep -q '"entries":0,'; then
  # Exports of a store that was lost would push the good ones out.
  if [ -n "$(backups)" ]; then
    echo 'The store is empty, but earlier backups are not. Restore one, or delete them.' >&2
    exit 1
  fi
  echo 'The store is empty, so there is nothing to back up yet.'
  exit
fi

chmod 640 "$partial"
sync "$partial"
mv "$partial" "universes-$(date -u +%Y%m%dT%H%M%S.%3NZ).jsonl"
sync .
backups | head -n "-$KEEP" | xargs rm -f
backups
