// One saturated link in ns-3, which is changed while it runs. Prints the throughput in Mb/s before
// and after the change.

#include <ns3/boolean.h>
#include <ns3/command-line.h>
#include <ns3/mobility-helper.h>
#include <ns3/mobility-model.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-helper.h>

#include <cstdio>

using namespace ns3;

namespace
{

constexpr double MEASURED_SECONDS = 0.2;
double receivedBits = 0;

bool
Receive(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address&)
{
    receivedBits += 8.0 * packet->GetSize();
    return true;
}

void
KeepQueueFull(Ptr<WifiNetDevice> sender, Address receiver)
{
    Ptr<WifiMac> mac = sender->GetMac();
    auto queue = mac->GetTxopQueue(mac->GetQosSupported() ? AC_BE : AC_BE_NQOS);
    for (uint32_t held = queue->GetNPackets(); held < 32; held++)
    {
        sender->Send(Create<Packet>(1500), receiver, 0x88b5);
    }
    Simulator::Schedule(MilliSeconds(1), &KeepQueueFull, sender, receiver);
}

void
RunFor(double seconds)
{
    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
}

void
SettleAndMeasure()
{
    RunFor(0.8);
    receivedBits = 0;
    RunFor(MEASURED_SECONDS);
    std::printf("%.3f\n", receivedBits / MEASURED_SECONDS / 1e6);
}

void
SetStreams(Ptr<WifiNetDevice> device, uint8_t streams)
{
    device->GetPhy()->SetMaxSupportedTxSpatialStreams(streams);
    device->GetPhy()->SetMaxSupportedRxSpatialStreams(streams);
}

// The PHY outlives this second manager. SetupPhy is called twice, as ns-3.37 does after a switch.
void
AddAndDeleteManager(Ptr<WifiNetDevice> device, const std::string& name)
{
    auto manager = ObjectFactory(name).Create<WifiRemoteStationManager>();
    manager->SetupPhy(device->GetPhy());
    manager->SetupPhy(device->GetPhy());
}

} // namespace

int
main(int argc, char* argv[])
{
    std::string manager = "ns3::CarqWifiManager";
    std::string change = "channel";
    std::string channel = "{44, 20, BAND_5GHZ, 0}";
    bool ht = false;
    bool adhoc = false;
    bool uplink = false;
    CommandLine command;
    command.AddValue("manager", "The rate manager", manager);
    command.AddValue("change", "channel, manager, or streams of the station", change);
    command.AddValue("channel", "The channel to switch to", channel);
    command.AddValue("ht", "802.11n, not 802.11a", ht);
    command.AddValue("adhoc", "No access point", adhoc);
    command.AddValue("uplink", "The station sends", uplink);
    command.Parse(argc, argv);

    NodeContainer nodes(2);
    MobilityHelper().Install(nodes);
    nodes.Get(1)->GetObject<MobilityModel>()->SetPosition({3, 0, 0});
    WifiHelper wifi;
    wifi.SetStandard(ht ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211a);
    wifi.SetRemoteStationManager(manager);
    YansWifiPhyHelper phy;
    phy.SetChannel(YansWifiChannelHelper::Default().Create());
    phy.Set("ChannelSettings", StringValue("{36, 20, BAND_5GHZ, 0}"));
    phy.Set("Antennas", UintegerValue(2));
    std::vector<Ptr<WifiNetDevice>> devices;
    for (std::string role : {"ns3::ApWifiMac", "ns3::StaWifiMac"})
    {
        WifiMacHelper mac;
        mac.SetType(adhoc ? "ns3::AdhocWifiMac" : role);
        NetDeviceContainer installed = wifi.Install(phy, mac, nodes.Get(devices.size()));
        devices.push_back(DynamicCast<WifiNetDevice>(installed.Get(0)));
    }
    SetStreams(devices[0], change == "streams" ? 2 : 1);
    Ptr<WifiNetDevice> sender = devices[uplink];
    Ptr<WifiNetDevice> receiver = devices[!uplink];
    receiver->SetReceiveCallback(MakeCallback(&Receive));
    Simulator::Schedule(Seconds(0.5), &KeepQueueFull, sender, receiver->GetAddress());

    SettleAndMeasure();
    if (change == "manager")
    {
        AddAndDeleteManager(sender, manager);
    }
    else if (change == "streams")
    {
        // The station associates again, and the access point keeps its record of it.
        SetStreams(devices[1], 2);
    }
    else
    {
        for (const auto& device : devices)
        {
            device->GetPhy()->SetAttribute("ChannelSettings", StringValue(channel));
        }
    }
    SettleAndMeasure();
    Simulator::Destroy();
}
