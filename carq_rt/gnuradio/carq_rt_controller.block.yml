id: carq_rt_controller
label: carq-rt Controller
category: '[carq-rt]'
flags: [python]

parameters:
-   id: start_from
    label: Start From
    dtype: enum
    default: modes
    options: [modes, plan]
    option_labels: [Mode Table, Plan]
-   id: modes
    label: Mode Table
    dtype: file_open
    default: 80211a
    hide: ${ 'none' if start_from == 'modes' else 'all' }
-   id: min_power_db
    label: Min Power (dB)
    dtype: real
    default: '0'
    hide: ${ 'part' if start_from == 'modes' else 'all' }
-   id: max_power_db
    label: Max Power (dB)
    dtype: real
    default: '0'
    hide: ${ 'part' if start_from == 'modes' else 'all' }
-   id: power_step_db
    label: Power Step (dB)
    dtype: real
    default: '0.5'
    hide: ${ 'part' if start_from == 'modes' else 'all' }
-   id: bler
    label: Max BLER
    dtype: raw
    default: None
    hide: ${ 'part' if start_from == 'modes' else 'all' }
-   id: plan_file
    label: Plan File
    dtype: file_open
    default: plan.json
    hide: ${ 'none' if start_from == 'plan' else 'all' }
-   id: role
    label: Role
    dtype: enum
    default: source
    options: [source, relay]
    option_labels: [Source, Relay]
    hide: ${ 'none' if start_from == 'plan' else 'all' }
-   id: closed_loop
    label: Closed Loop
    dtype: bool
    default: 'False'
    hide: ${ 'none' if start_from == 'plan' else 'all' }

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: out
    optional: true
-   domain: message
    id: mode
    optional: true
-   domain: message
    id: power_db
    optional: true
-   domain: message
    id: replies
    optional: true

asserts:
- ${ start_from == 'plan' or min_power_db <= max_power_db }
- ${ start_from == 'plan' or bler is None or 0 < bler < 1 }

templates:
    imports: import carq_rt.gnuradio
    make: |-
        % if start_from == 'modes':
        carq_rt.gnuradio.ControllerBlock.from_modes(
            ${modes},
            min_power_db=${min_power_db},
            max_power_db=${max_power_db},
            power_step_db=${power_step_db},
            bler=${bler})
        % else:
        carq_rt.gnuradio.ControllerBlock(${plan_file}, '${role}', ${closed_loop})
        % endif
    callbacks:
    - ${ 'plan_file = ' + plan_file if start_from == 'plan' else '' }

documentation: |-
    Chooses the mode and the power of each frame.

    Mode Table: a name from `carq-rt modes list`, or a file from `carq-rt modes fit`. The block then aims at the most throughput, at a mean power of 0 dB.
    Max BLER: the largest fraction of packets that may fail, or None.
    Plan File: a file from `carq-rt plan -o FILE`. Set Closed Loop if the flowgraph sends ACKs.

    in, once a slot: the SNR in dB, as a number, an (snr . 12.5) pair, or a dict or PDU with the key `snr`.
    in, after a frame: {type: ack, sent: 9, failed: 1}. The block learns from these.
    out, for each SNR: {mode: 4, power_db: -1.5, frame: 17}. Modes count from 1, and 0 is silence.
    mode, power_db: the same decision as pairs, such as (mode . 4), for Message Pair to Var.
    replies: the answers to {type: preview, snr: 12.5} and {type: mode_statistics}.

file_format: 1
