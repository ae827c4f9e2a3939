#!/usr/bin/env bash
# Streams video through an adapting link on loopback: ffmpeg -> source -> air -> destination -> ffmpeg.
#
#     examples/stream_video.sh [OUTPUT [SECONDS [OPTIONS OF carq-rt run]]]
#
# To watch it live, put `ffplay` in place of the receiving ffmpeg.
set -euo pipefail
output=${1:-received.mkv} seconds=${2:-10}
shift $(($# < 2 ? $# : 2))
into=127.0.0.1:${PORT:-5600} out_of=127.0.0.1:$((${PORT:-5600} + 1))
log=$(mktemp)
trap 'kill $(jobs -p) 2>/dev/null; rm -f "$log"' EXIT

# At 5 ms a slot this link carries about 1.4 Mbit/s.
carq-rt run --scenario link --slot-ms 5 --udp-in "$into" --udp-out "$out_of" "$@" 2> >(tee "$log" >&2) &
link=$!
until grep -q "Carrying datagrams" "$log"; do
    kill -0 "$link"
    sleep 0.1
done

# The receiver ends once it has that many seconds of video, and the sender runs until then.
ffmpeg -nostdin -loglevel error -re -f lavfi -i testsrc2=size=320x240:rate=25 \
    -c:v mpeg2video -b:v 400k -g 12 -f mpegts "udp://$into?pkt_size=1316" &
ffmpeg -nostdin -loglevel fatal -y -analyzeduration 1M -i "udp://$out_of?timeout=60000000" \
    -t "$seconds" -c copy "$output"

kill -TERM "$link"
wait "$link"
echo "Wrote $output."
