// One saturated Wi-Fi link under Rayleigh fading, run with any rate manager. Prints one JSON line.
//
// The fading and the hidden arrivals depend only on --RngRun, so all managers meet the same ones.

#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/wifi-module.h>

#include <cstdio>

using namespace ns3;

namespace
{

constexpr double PEAK_DBM = 17;
// Thermal noise in 20 MHz, and ns-3's noise figure of 7 dB.
constexpr double NOISE_DBM = -93.97;
constexpr uint32_t PACKET_BYTES = 1500;
constexpr uint16_t ETHERTYPE = 0x88b5;
constexpr double HIDDEN_PACKETS_PER_SECOND = 100;
constexpr double WARM_UP_SECONDS = 1;

enum Role
{
    SENDER,
    RECEIVER,
    HIDDEN,
};

struct Options
{
    std::string standard = "a";
    std::string manager = "ns3::IdealWifiManager";
    double snrDb = 25;
    double dopplerHz = 5;
    bool hidden = false;
    bool powerControl = false;
    double seconds = 3;
};

struct Totals
{
    double bits = 0;
    double airtime = 0;
    double energy = 0;
};

Ptr<YansWifiChannel>
MakeChannel(const Options& options, const NodeContainer& nodes)
{
    auto place = [&](Role role) { return nodes.Get(role)->GetObject<MobilityModel>(); };
    auto loss = CreateObject<MatrixPropagationLossModel>();
    loss->SetDefaultLoss(300);
    Config::SetDefault("ns3::JakesProcess::DopplerFrequencyHz", DoubleValue(options.dopplerHz));
    loss->SetNext(CreateObject<JakesPropagationLossModel>());
    loss->AssignStreams(0);
    for (Role role : {SENDER, HIDDEN})
    {
        loss->SetLoss(place(role), place(RECEIVER), PEAK_DBM - NOISE_DBM - options.snrDb);
        // A path draws its fading when first used, which must not depend on who sends first.
        loss->CalcRxPower(0, place(role), place(RECEIVER));
    }
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(loss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    return channel;
}

NetDeviceContainer
MakeDevices(const Options& options, const NodeContainer& nodes)
{
    bool ht = options.standard == "n";
    YansWifiPhyHelper phy;
    phy.SetChannel(MakeChannel(options, nodes));
    phy.Set("ChannelSettings", StringValue("{36, 20, BAND_5GHZ, 0}"));
    // By default nothing under -82 dBm is received, which would hide the slower modes.
    phy.DisablePreambleDetectionModel();
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    WifiHelper wifi;
    wifi.SetStandard(ht ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211a);
    NetDeviceContainer devices;
    for (Role role : {SENDER, RECEIVER, HIDDEN})
    {
        bool adapts = role == SENDER && options.powerControl;
        phy.Set("TxPowerStart", DoubleValue(adapts ? 0 : PEAK_DBM));
        phy.Set("TxPowerEnd", DoubleValue(PEAK_DBM));
        phy.Set("TxPowerLevels", UintegerValue(adapts ? PEAK_DBM + 1 : 1));
        if (role == SENDER)
        {
            wifi.SetRemoteStationManager(options.manager);
        }
        else
        {
            wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager",
                                         "DataMode",
                                         StringValue(ht ? "HtMcs2" : "OfdmRate18Mbps"));
        }
        if (role == HIDDEN)
        {
            // With a BlockAck agreement, a lost request can stall this node for the rest of a run.
            mac.SetType("ns3::AdhocWifiMac", "BE_MaxAmpduSize", UintegerValue(0));
        }
        if (role != HIDDEN || options.hidden)
        {
            devices.Add(wifi.Install(phy, mac, nodes.Get(role)));
        }
    }
    wifi.AssignStreams(devices, 100);
    return devices;
}

void
KeepQueueFull(Ptr<WifiNetDevice> sender, Address receiver)
{
    bool aggregates = sender->GetMac()->GetQosSupported();
    auto queue = sender->GetMac()->GetTxopQueue(aggregates ? AC_BE : AC_BE_NQOS);
    for (uint32_t held = queue->GetNPackets(); held < (aggregates ? 64 : 8); held++)
    {
        sender->Send(Create<Packet>(PACKET_BYTES), receiver, ETHERTYPE);
    }
    Simulator::Schedule(MilliSeconds(2), &KeepQueueFull, sender, receiver);
}

void
SendAtRandom(Ptr<NetDevice> sender, Address receiver, Ptr<RandomVariableStream> gaps)
{
    sender->Send(Create<Packet>(PACKET_BYTES), receiver, ETHERTYPE);
    Simulator::Schedule(Seconds(gaps->GetValue()), &SendAtRandom, sender, receiver, gaps);
}

bool
CountDelivery(Totals* totals,
              Address sender,
              Ptr<NetDevice>,
              Ptr<const Packet> packet,
              uint16_t,
              const Address& from)
{
    totals->bits += from == sender ? 8.0 * packet->GetSize() : 0;
    return true;
}

void
CountEnergy(Totals* totals, WifiConstPsduMap psdus, WifiTxVector txVector, double watts)
{
    double seconds = WifiPhy::CalculateTxDuration(psdus, txVector, WIFI_PHY_BAND_5GHZ).GetSeconds();
    totals->airtime += seconds;
    totals->energy += seconds * watts;
}

} // namespace

int
main(int argc, char* argv[])
{
    Options options;
    CommandLine command;
    command.AddValue("standard", "a, or n with aggregation", options.standard);
    command.AddValue("manager", "The sender's rate manager", options.manager);
    command.AddValue("snr", "Mean SNR at 17 dBm, in dB", options.snrDb);
    command.AddValue("doppler", "Highest Doppler frequency, in Hz", options.dopplerHz);
    command.AddValue("hidden", "Add a node that only the receiver hears", options.hidden);
    command.AddValue("powerControl", "Give the sender 0 to 17 dBm", options.powerControl);
    command.AddValue("seconds", "Time measured, after a second of warm-up", options.seconds);
    command.Parse(argc, argv);
    NS_ABORT_MSG_UNLESS(options.standard == "a" || options.standard == "n", "--standard is a or n");
    NS_ABORT_MSG_UNLESS(options.seconds > 0, "--seconds must be positive");

    NodeContainer nodes;
    nodes.Create(3);
    MobilityHelper().Install(nodes);
    NetDeviceContainer devices = MakeDevices(options, nodes);
    auto sender = DynamicCast<WifiNetDevice>(devices.Get(SENDER));
    Address receiver = devices.Get(RECEIVER)->GetAddress();

    Totals totals;
    devices.Get(RECEIVER)->SetReceiveCallback(
        MakeBoundCallback(&CountDelivery, &totals, sender->GetAddress()));
    sender->GetPhy()->TraceConnectWithoutContext("PhyTxPsduBegin",
                                                 MakeBoundCallback(&CountEnergy, &totals));
    Simulator::Schedule(MilliSeconds(1), &KeepQueueFull, sender, receiver);
    if (options.hidden)
    {
        auto gaps = CreateObject<ExponentialRandomVariable>();
        gaps->SetAttribute("Mean", DoubleValue(1 / HIDDEN_PACKETS_PER_SECOND));
        gaps->SetStream(50);
        Simulator::Schedule(MilliSeconds(20), &SendAtRandom, devices.Get(HIDDEN), receiver, gaps);
    }
    Simulator::Schedule(Seconds(WARM_UP_SECONDS), [&totals] { totals = Totals(); });
    Simulator::Stop(Seconds(WARM_UP_SECONDS + options.seconds));
    Simulator::Run();
    std::printf("{\"mbps\": %.4f, \"milliwatts\": %.4f}\n",
                totals.bits / options.seconds / 1e6,
                totals.airtime ? 1e3 * totals.energy / totals.airtime : 0);
    Simulator::Destroy();
}
