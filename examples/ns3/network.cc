// An access point and its stations, run with any rate manager. Prints one JSON line.
//
// Places, fading and arrivals depend only on --RngRun, so all managers get the same ones.

#include "carq-wifi-manager.h"

#include <ns3/applications-module.h>
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/wifi-module.h>

#include <cstdio>

using namespace ns3;

namespace
{

constexpr double AP_DBM = 16;
constexpr uint16_t ETHERTYPE = 0x88b5;
constexpr uint16_t TCP_PORT = 5000;
constexpr uint32_t FULL_BYTES = 1500;
constexpr uint32_t LIGHT_BYTES = 100;
constexpr double LIGHT_GAP_SECONDS = 0.02;
// Traffic starts once the stations have had time to associate.
constexpr double START_SECONDS = 0.5;

struct Options
{
    std::string manager = "ns3::CarqWifiManager";
    std::string standard = "a";
    uint16_t width = 20;
    uint16_t guard = 800;
    uint16_t streams = 1;
    uint32_t stations = 1;
    bool uplink = false;
    double distance = 20;
    bool hidden = false;
    bool detector = true;
    std::string errors = "TableBased";
    std::string fading = "none";
    double doppler = 5;
    double speed = 0;
    double stationDbm = AP_DBM;
    uint16_t powerLevels = 1;
    std::string traffic = "saturated";
    double warmUp = 1;
    double seconds = 2;
};

struct Totals
{
    double offered = 0;
    double packets = 0;
    double bits = 0;
    double airtime = 0;
    double energy = 0;
} totals;

// Ideal, with the SNR that the sender measures on an ACK in place of the receiver's on the data.
// Ideal's callbacks are private, so the SNR is reported as an RTS's, which is as wide as an ACK.
class IdealAckWifiManager : public IdealWifiManager
{
  public:
    static TypeId GetTypeId()
    {
        static TypeId id = TypeId("ns3::IdealAckWifiManager")
                               .SetParent<IdealWifiManager>()
                               .AddConstructor<IdealAckWifiManager>();
        return id;
    }

  private:
    using Width = CarqWifiManager::Width;

    void DoReportDataOk(WifiRemoteStation* station, double snr, WifiMode, double, Width, uint8_t)
        override
    {
        DoReportAmpduTxStatus(station, 1, 0, snr, 0, 0, 0);
    }

    void DoReportAmpduTxStatus(WifiRemoteStation* station,
                               uint16_t,
                               uint16_t,
                               double snr,
                               double,
                               Width,
                               uint8_t) override
    {
        // The report also clears a count of retries, so it names a category with no traffic.
        WifiMacHeader header(WIFI_MAC_QOSDATA);
        header.SetQosTid(7);
        header.SetAddr1(GetAddress(station));
        if (snr > 0)
        {
            ReportRtsOk(header, snr, GetDefaultMode(), snr);
        }
    }
};

NS_OBJECT_ENSURE_REGISTERED(IdealAckWifiManager);

// The first station is at the full distance, and the others between half and all of it. Hidden
// stations surround the access point; otherwise all are on one side. They move inwards or across.
void
Place(const Options& options, const NodeContainer& nodes)
{
    MobilityHelper mobility;
    mobility.SetMobilityModel("ns3::ConstantVelocityMobilityModel");
    mobility.Install(nodes);
    auto draw = CreateObject<UniformRandomVariable>();
    draw->SetStream(1);
    for (uint32_t at = 1; at < nodes.GetN(); at++)
    {
        double radius = options.distance * (at == 1 ? 1 : draw->GetValue(0.5, 1));
        double angle = (options.hidden ? 2 * M_PI : 0.5) * at / options.stations;
        double heading = angle + M_PI * draw->GetValue(0.5, 1);
        auto model = nodes.Get(at)->GetObject<ConstantVelocityMobilityModel>();
        model->SetPosition({radius * cos(angle), radius * sin(angle), 1});
        model->SetVelocity({options.speed * cos(heading), options.speed * sin(heading), 0});
    }
}

Ptr<YansWifiChannel>
MakeChannel(const Options& options, const NodeContainer& nodes)
{
    auto loss = CreateObject<LogDistancePropagationLossModel>();
    Config::SetDefault("ns3::JakesProcess::DopplerFrequencyHz", DoubleValue(options.doppler));
    if (options.fading != "none")
    {
        ObjectFactory fading("ns3::" + options.fading + "PropagationLossModel");
        loss->SetNext(fading.Create<PropagationLossModel>());
    }
    loss->AssignStreams(10);
    // A path draws its fading when first used, which must not depend on who sends first.
    for (uint32_t one = 0; one < nodes.GetN(); one++)
    {
        for (uint32_t other = 0; other < one; other++)
        {
            loss->CalcRxPower(0,
                              nodes.Get(one)->GetObject<MobilityModel>(),
                              nodes.Get(other)->GetObject<MobilityModel>());
        }
    }
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(loss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    return channel;
}

NetDeviceContainer
MakeDevices(const Options& options, const NodeContainer& nodes)
{
    const std::map<std::string, WifiStandard> standards = {{"a", WIFI_STANDARD_80211a},
                                                           {"b", WIFI_STANDARD_80211b},
                                                           {"g", WIFI_STANDARD_80211g},
                                                           {"p", WIFI_STANDARD_80211p},
                                                           {"n", WIFI_STANDARD_80211n},
                                                           {"ac", WIFI_STANDARD_80211ac},
                                                           {"ax", WIFI_STANDARD_80211ax},
                                                           {"be", WIFI_STANDARD_80211be}};
    NS_ABORT_MSG_UNLESS(standards.count(options.standard), "--standard is a, b, g, p, n, ac or ax");
    WifiHelper wifi;
    wifi.SetStandard(standards.at(options.standard));
    wifi.SetRemoteStationManager(options.manager);
    wifi.ConfigHtOptions("ShortGuardIntervalSupported", BooleanValue(options.guard == 400));
    wifi.ConfigHeOptions("GuardInterval", TimeValue(NanoSeconds(std::max(+options.guard, 800))));
    YansWifiPhyHelper phy;
    phy.SetChannel(MakeChannel(options, nodes));
    phy.SetErrorRateModel("ns3::" + options.errors + "ErrorRateModel");
    std::string band = options.standard == "b" || options.standard == "g" ? "2_4" : "5";
    phy.Set("ChannelSettings",
            StringValue("{0, " + std::to_string(options.width) + ", BAND_" + band + "GHZ, 0}"));
    for (auto name : {"Antennas", "MaxSupportedTxSpatialStreams", "MaxSupportedRxSpatialStreams"})
    {
        phy.Set(name, UintegerValue(options.streams));
    }
    if (!options.detector)
    {
        phy.DisablePreambleDetectionModel();
    }
    NetDeviceContainer devices;
    for (uint32_t at = 0; at < nodes.GetN(); at++)
    {
        WifiMacHelper mac;
        double dbm = at ? options.stationDbm : AP_DBM;
        uint16_t levels = at ? 1 : options.powerLevels;
        phy.Set("TxPowerStart", DoubleValue(dbm + 1 - levels));
        phy.Set("TxPowerEnd", DoubleValue(dbm));
        phy.Set("TxPowerLevels", UintegerValue(levels));
        if (options.standard != "p" && at)
        {
            mac.SetType("ns3::StaWifiMac",
                        "MaxMissedBeacons",
                        UintegerValue(1000),
                        "AssocRequestTimeout",
                        TimeValue(MilliSeconds(50 + at)));
        }
        else if (options.standard != "p")
        {
            mac.SetType("ns3::ApWifiMac");
        }
        devices.Add(wifi.Install(phy, mac, nodes.Get(at)));
    }
    wifi.AssignStreams(devices, 100);
    return devices;
}

// The receivers take turns, `run` packets at a time.
void
KeepQueueFull(Ptr<WifiNetDevice> sender, std::vector<Address> receivers, uint32_t turn)
{
    bool aggregates = sender->GetMac()->GetQosSupported();
    uint32_t run = aggregates ? 42 : 1;
    auto queue = sender->GetMac()->GetTxopQueue(aggregates ? AC_BE : AC_BE_NQOS);
    for (uint32_t held = queue->GetNPackets(); held < (aggregates ? 128 : 8); held++, turn++)
    {
        const Address& receiver = receivers[turn / run % receivers.size()];
        sender->Send(Create<Packet>(FULL_BYTES), receiver, ETHERTYPE);
    }
    Simulator::Schedule(MilliSeconds(1), &KeepQueueFull, sender, receivers, turn);
}

void
SendLightly(Ptr<NetDevice> sender, Address receiver)
{
    totals.offered++;
    sender->Send(Create<Packet>(LIGHT_BYTES), receiver, ETHERTYPE);
    Simulator::Schedule(Seconds(LIGHT_GAP_SECONDS), &SendLightly, sender, receiver);
}

void
CountDelivery(Ptr<const Packet> packet, const Address&)
{
    totals.packets++;
    totals.bits += 8.0 * packet->GetSize();
}

bool
Receive(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address& from)
{
    CountDelivery(packet, from);
    return true;
}

void
CountEnergy(WifiPhyBand band, WifiConstPsduMap psdus, WifiTxVector txVector, double watts)
{
    double seconds = WifiPhy::CalculateTxDuration(psdus, txVector, band).GetSeconds();
    totals.airtime += seconds;
    totals.energy += seconds * watts;
}

void
StartTcp(const Options& options, const NodeContainer& nodes, const NetDeviceContainer& devices)
{
    // Waits are shortened to suit a run of a few seconds.
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
    Config::SetDefault("ns3::TcpSocket::ConnTimeout", TimeValue(MilliSeconds(100)));
    Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
    InternetStackHelper().Install(nodes);
    auto addresses = Ipv4AddressHelper("10.0.0.0", "255.255.0.0").Assign(devices);
    // Association clears the ARP caches.
    Simulator::Schedule(Seconds(START_SECONDS),
                        [] { NeighborCacheHelper().PopulateNeighborCache(); });
    for (uint32_t at = 1; at < nodes.GetN(); at++)
    {
        uint32_t from = options.uplink ? at : 0;
        InetSocketAddress to(addresses.GetAddress(at - from), TCP_PORT + at);
        auto sink = PacketSinkHelper("ns3::TcpSocketFactory", to).Install(nodes.Get(at - from));
        sink.Get(0)->TraceConnectWithoutContext("Rx", MakeCallback(&CountDelivery));
        BulkSendHelper source("ns3::TcpSocketFactory", to);
        source.SetAttribute("SendSize", UintegerValue(14480));
        source.Install(nodes.Get(from)).Start(Seconds(START_SECONDS) + MilliSeconds(at));
    }
}

void
StartFrames(const Options& options, const NetDeviceContainer& devices)
{
    std::map<uint32_t, std::vector<Address>> receivers;
    for (uint32_t at = 1; at < devices.GetN(); at++)
    {
        uint32_t from = options.uplink ? at : 0;
        Ptr<NetDevice> receiver = devices.Get(at - from);
        receiver->SetReceiveCallback(MakeCallback(&Receive));
        receivers[from].push_back(receiver->GetAddress());
        Time start = Seconds(START_SECONDS + LIGHT_GAP_SECONDS * (at - 0.9) / options.stations);
        if (options.traffic == "light")
        {
            Simulator::Schedule(start, &SendLightly, devices.Get(from), receiver->GetAddress());
        }
    }
    for (const auto& [from, to] : receivers)
    {
        auto sender = DynamicCast<WifiNetDevice>(devices.Get(from));
        Time start = Seconds(START_SECONDS) + MicroSeconds(37 * from);
        if (options.traffic == "saturated")
        {
            Simulator::Schedule(start, &KeepQueueFull, sender, to, 0);
        }
    }
}

Options
Parse(int argc, char* argv[])
{
    Options options;
    CommandLine command;
    command.AddValue("manager", "Every node's rate manager", options.manager);
    command.AddValue("standard", "a, b, g, p, n, ac or ax", options.standard);
    command.AddValue("width", "The channel's width, in MHz", options.width);
    command.AddValue("guard", "The guard interval, in ns", options.guard);
    command.AddValue("streams", "Antennas and spatial streams", options.streams);
    command.AddValue("stations", "The number of stations", options.stations);
    command.AddValue("uplink", "The stations send, not the access point", options.uplink);
    command.AddValue("distance", "The distance to the furthest station, in m", options.distance);
    command.AddValue("hidden", "Put stations all around the access point", options.hidden);
    command.AddValue("detector", "Keep the preamble detector's limits", options.detector);
    command.AddValue("errors", "TableBased, Nist or Yans", options.errors);
    command.AddValue("fading", "none, Jakes or Nakagami", options.fading);
    command.AddValue("doppler", "The Doppler frequency of Jakes fading, in Hz", options.doppler);
    command.AddValue("speed", "The stations' speed, in m/s", options.speed);
    command.AddValue("stationDbm", "The stations' power", options.stationDbm);
    command.AddValue("powerLevels", "The access point's levels, 1 dB apart", options.powerLevels);
    command.AddValue("traffic", "saturated, tcp or light", options.traffic);
    command.AddValue("warmUp", "Seconds of traffic that are not measured", options.warmUp);
    command.AddValue("seconds", "Seconds of traffic that are measured", options.seconds);
    command.Parse(argc, argv);
    NS_ABORT_MSG_UNLESS(options.seconds > 0 && options.stations,
                        "--seconds and --stations must be positive");
    return options;
}

} // namespace

int
main(int argc, char* argv[])
{
    Options options = Parse(argc, argv);
    NodeContainer nodes;
    nodes.Create(1 + options.stations);
    Place(options, nodes);
    NetDeviceContainer devices = MakeDevices(options, nodes);
    Ptr<WifiPhy> phy = DynamicCast<WifiNetDevice>(devices.Get(0))->GetPhy();
    phy->TraceConnectWithoutContext("PhyTxPsduBegin",
                                    MakeBoundCallback(&CountEnergy, phy->GetPhyBand()));
    if (options.traffic == "tcp")
    {
        StartTcp(options, nodes, devices);
    }
    else
    {
        StartFrames(options, devices);
    }
    Simulator::Schedule(Seconds(START_SECONDS + options.warmUp), [] { totals = Totals(); });
    Simulator::Stop(Seconds(START_SECONDS + options.warmUp + options.seconds));
    Simulator::Run();
    std::printf("{\"mbps\": %.5f, \"loss\": %.5f, \"milliwatts\": %.4f}\n",
                totals.bits / options.seconds / 1e6,
                totals.offered ? 1 - totals.packets / totals.offered : 0,
                totals.airtime ? 1e3 * totals.energy / totals.airtime : 0);
    Simulator::Destroy();
}
