# Exports the store into $BACKUPS, and keeps the newest $KEEP files of that store there.
set -eu
cd "$BACKUPS"
backups() { find . -maxdepth 1 -name 'universes-*.jsonl' | sort; }
# A field of an export's first line, or a default.
field() { head -n 1 "$1" | sed -n "s/.*\"$2\":\"\{0,1\}\([^\",}]*\).*/\1/p" | grep . || echo "${3:-}"; }
refuse() {
  echo "$1 The earlier backups stay. Run \"discovery-server recover $BACKUPS\", or $2." >&2
  exit 1
}

# Only a whole export gets a backup's name. A killed job leaves its part behind.
find . -maxdepth 1 -name 'partial-*' -mmin +120 -delete
partial=$(mktemp partial-XXXXXX)
trap 'rm -f "$partial"' EXIT
# This fails on a store that is held or corrupt.
discovery-server export > "$partial"

# Exports of a store that was lost would push the good ones out.
last=$(backups | tail -n 1)
if tail -n 1 "$partial" | grep -q '"entries":0,'; then
  [ -z "$last" ] || refuse 'The store is empty, but earlier backups are not.' 'delete them'
  echo 'The store is empty, so there is nothing to back up yet.'
  exit
fi
identity=$(field "$partial" identity)
if [ -n "$last" ]; then
  # Each of recover, import and accept-store gives the store a higher epoch.
  epoch=$(field "$partial" epoch 0)
  last_epoch=$(field "$last" epoch 0)
  accept='"accept-store" if the store is right'
  case $(field "$last" identity null) in
    "$identity")
      if [ "$epoch" -lt "$last_epoch" ] ||
        { [ "$epoch" -eq "$last_epoch" ] && [ "$(field "$partial" revision)" -lt "$(field "$last" revision 0)" ]; }; then
        refuse "The store is older than the backup $last." "$accept"
      fi
      ;;
    null) ;;
    *) [ "$epoch" -gt "$last_epoch" ] || refuse "The store has another identity than the backup $last." "$accept" ;;
  esac
fi

chmod 640 "$partial"
sync "$partial"
mv "$partial" "universes-$(date -u +%Y%m%dT%H%M%S.%3NZ).jsonl"
sync .
backups | while read -r file; do
  [ "$(field "$file" identity)" != "$identity" ] || echo "$file"
done | head -n "-$KEEP" | xargs rm -f
backups
